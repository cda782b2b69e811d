"""Photon counts as diffuse flux and point sources, after M. Selig and T. Enßlin's D³PO."""

from .catalogue import Catalogue
from .decomposer import Decomposer, Estimate
from .flat import Flat, gaussian_psf
from .posterior import Priors
from .scenes import SimulatedSky, simulate
from .space import Space
from .sphere import Sphere

__all__ = [
    "Catalogue",
    "Decomposer",
    "Estimate",
    "Flat",
    "Priors",
    "SimulatedSky",
    "Space",
    "Sphere",
    "gaussian_psf",
    "simulate",
]
