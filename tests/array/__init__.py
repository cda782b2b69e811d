"""Array processing."""
