"""Moving frames: the wire format, edges and their credits, publishing and recording."""
