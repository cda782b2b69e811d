"""What travels along a graph's edges."""
