"""Ready graphs, as TOML files."""
