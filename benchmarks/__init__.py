"""Measurements beside peers, and the scenes that they share with the tests."""
