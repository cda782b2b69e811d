"""The radio sky: celestial coordinates, maps that are fixed to the stars, and interference."""
