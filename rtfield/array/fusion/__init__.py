"""Positions from the bearings of several arrays, which share no sample clock."""
