"""Array processing on plain NumPy arrays. It knows nothing of graphs or ZeroMQ."""

from .beamformers import Beamformer
from .calibration import Calibration
from .covariance import Covariance, ExponentialCovariance, SlidingCovariance
from .delay_line import DelayLineFilter, Ray, Wave, WaveEstimates
from .detections import Detections
from .domain import Domain
from .fpca import Eigenlevels, FunctionalPca
from .geometry import SPEED_OF_LIGHT, SPEED_OF_SOUND, Layout, Steering, direction
from .gram import gram, quadrature_gram
from .grids import Grid
from .health import SensorHealth
from .imaging import Imager, covariance_kernel, eigenfunctions, least_squares_field, point_spread
from .likelihood import LikelihoodSearch
from .listing import Tracks
from .noise import NoiseModes, cylindrical_noise, spherical_noise
from .pickup import Pickup
from .powers import Powers
from .scene import Emitter, Scene
from .state_model import StateModel
from .stft import Stft
from .subband import SubbandFilter
from .tracking import Tracker
from .votes import VoteSearch

__all__ = [
    "SPEED_OF_LIGHT",
    "SPEED_OF_SOUND",
    "Beamformer",
    "Calibration",
    "Covariance",
    "DelayLineFilter",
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
    "NoiseModes",
    "Pickup",
    "Powers",
    "Ray",
    "Scene",
    "SensorHealth",
    "SlidingCovariance",
    "StateModel",
    "Steering",
    "Stft",
    "SubbandFilter",
    "Tracker",
    "Tracks",
    "VoteSearch",
    "Wave",
    "WaveEstimates",
    "covariance_kernel",
    "cylindrical_noise",
    "direction",
    "eigenfunctions",
    "gram",
    "least_squares_field",
    "point_spread",
    "quadrature_gram",
    "spherical_noise",
]
