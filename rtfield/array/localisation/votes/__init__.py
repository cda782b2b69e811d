"""Talkers and transients, by the votes of each band of a short look."""
