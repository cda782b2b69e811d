"""What `forked` loads once: the libraries, and Numba's own tables."""

import matplotlib.figure  # noqa: F401
import numpy as np

import rtfield.blocks
import rtfield.cli
import rtfield.hardware

rtfield.array.SensorHealth(2, 100).update(np.zeros((1, 2)))
