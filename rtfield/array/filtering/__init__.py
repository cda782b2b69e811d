"""Filters of samples, whose output does not depend on how the stream is cut into chunks."""
