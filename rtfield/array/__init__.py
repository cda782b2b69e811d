"""Array processing on plain NumPy arrays. It knows nothing of graphs or ZeroMQ."""

from .beamformers import Beamformer
from .covariance import Covariance, ExponentialCovariance, SlidingCovariance
from .detections import Detections
from .domain import Domain
from .fpca import Eigenlevels, FunctionalPca
from .geometry import SPEED_OF_LIGHT, SPEED_OF_SOUND, Layout, Steering, direction
from .gram import gram, quadrature_gram
from .graph_filter import multi_scale_filter, single_scale_filter
from .grids import Grid
from .health import SensorHealth
from .imaging import Imager, covariance_kernel, eigenfunctions, least_squares_field, point_spread
from .likelihood import LikelihoodSearch
from .powers import Powers, fit_powers
from .scene import Emitter, Scene
from .stft import Stft
from .tracking import Tracker, Tracks
from .votes import VoteSearch

__all__ = [
    "SPEED_OF_LIGHT",
    "SPEED_OF_SOUND",
    "Beamformer",
    "Covariance",
    "Detections",
    "Domain",
    "Eigenlevels",
    "Emitter",
    "ExponentialCovariance",
    "FunctionalPca",
    "Grid",
    "Imager",
    "Layout",
    "LikelihoodSearch",
    "Powers",
    "Scene",
    "SensorHealth",
    "SlidingCovariance",
    "Steering",
    "Stft",
    "Tracker",
    "Tracks",
    "VoteSearch",
    "covariance_kernel",
    "direction",
    "eigenfunctions",
    "fit_powers",
    "gram",
    "least_squares_field",
    "multi_scale_filter",
    "point_spread",
    "quadrature_gram",
    "single_scale_filter",
]
