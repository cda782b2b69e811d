"""From eigenlevels or covariances to images."""
