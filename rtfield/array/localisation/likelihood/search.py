"""Localisation by likelihood, for covariances with enough snapshots to fit a model to."""

from rtfield.array.model.domain import Domain
from rtfield.array.model.geometry import Steering
from rtfield.array.spectral.covariance import Covariance
from rtfield.array.spectral.fpca import Eigenlevels

from ..detections import Detections
from .model_search import ModelSearch


class LikelihoodSearch:
    """Finds the sources in each covariance, and their number, starting from the last frame's.

    With R the model so far, ρ(x) = aᴴ R⁻¹ Σ̂ R⁻¹ a / aᴴ R⁻¹ a. For N snapshots, a source is added
    where N (ρ - 1 - ln ρ) passes a threshold, in one band or summed over all. Then all positions
    are refined together, off the grid, with each source's power in each band and the noise. Sources
    that errors of the model could have made are dropped. A detection's evidence is its statistic
    divided by the threshold.

    Args:
        steering: The array's response a in the covariances' bands.
        domain: Where to search.
        leakage: `Stft.leakage`, or 1 if the bands are independent.
    """

    def __init__(self, steering: Steering, domain: Domain, leakage: float = 1.0) -> None:
        self._search = ModelSearch(steering, domain, leakage)

    def update(
        self, covariance: Covariance, levels: Eigenlevels | None = None, births: bool = True
    ) -> Detections:
        """Return the sources in the next `covariance`, with their powers, errors and spectra.

        `levels` are its eigenlevels; if they are given, the graph filter proposes new sources.
        Without `births`, the last frame's sources are only refined and tested, which is quicker.
        """
        fit = self._search.update(covariance.matrices, covariance.snapshots, levels, births)
        return fit.found if fit else Detections.none()
