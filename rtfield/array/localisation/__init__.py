"""From eigenlevels to sources, and the check of those against the data."""
