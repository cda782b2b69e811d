"""Serving the live page and its metrics."""
