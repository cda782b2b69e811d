"""From options to the ready graphs, for the commands and for one call from Python."""
