"""Readings of scattered sensors, from tables and sockets."""
