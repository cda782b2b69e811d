"""The server's side of each panel that shows frames."""
