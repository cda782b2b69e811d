"""Blocks that write files, or send results to other programs."""
