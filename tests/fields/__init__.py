"""Kriging, modes and photons."""
