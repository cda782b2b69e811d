"""Readers of files and streams."""
