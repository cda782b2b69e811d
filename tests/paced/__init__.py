"""Real devices, sockets and processes, against the clock."""
