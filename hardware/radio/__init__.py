"""Receivers, and radio telescopes' files."""
