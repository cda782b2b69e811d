"""Scalar fields from scattered readings. Everything here works on NumPy arrays alone."""

from . import layouts
from .kernels import Kernel, Process
from .kriging.estimator import Kriging
from .kriging.fitting import fit_kernel
from .modes.bases import Basis, CosineModes, RadialBasis
from .modes.newton import OnlineNewton
from .modes.sensors import CountSensor, LevelSensor, RealSensor, Sensor
from .modes.waypoints import Pilot
from .quality import bumps, mse, ssim
from .region import Cells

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
