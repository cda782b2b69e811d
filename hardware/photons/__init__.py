"""Photon counts and events, with their instrument."""
