"""The array and what it looks at: geometry, steering, grids, calibration and sensor health."""
