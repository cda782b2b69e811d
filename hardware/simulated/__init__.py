"""Sources that make their own data."""
