"""Scalar fields from scattered readings. Everything here works on NumPy arrays alone."""

from . import layouts
from .bases import Basis, CosineModes, RadialBasis
from .fitting import fit_kernel
from .kernels import Kernel, Process
from .kriging import Kriging
from .newton import OnlineNewton
from .quality import bumps, mse, ssim
from .region import Cells
from .sensors import CountSensor, LevelSensor, RealSensor, Sensor
from .waypoints import Pilot

__all__ = [
    "Basis",
    "Cells",
    "CosineModes",
    "CountSensor",
    "Kernel",
    "Kriging",
    "LevelSensor",
    "OnlineNewton",
    "Pilot",
    "Process",
    "RadialBasis",
    "RealSensor",
    "Sensor",
    "bumps",
    "fit_kernel",
    "layouts",
    "mse",
    "ssim",
]
