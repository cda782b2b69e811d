"""Blocks for scattered readings and photon counts."""
