"""Graphs, transport and the runtime."""
