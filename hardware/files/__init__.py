"""Recordings of samples and covariances."""
