"""Each source's waveform, by Kalman filters that model diffuse noise."""
