"""From samples to eigenlevels: the STFT, covariances, and fPCA with its solvers."""
