"""Steady sources, by fitting a Gaussian model to long covariances."""
