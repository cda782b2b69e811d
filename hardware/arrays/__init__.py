"""Where the sensors are, and how to correct them: presets, geometry and calibration files."""
