"""The one localiser: a search that suits the looks, and a check of the array against what it hears.

Short looks go to `TwoScales`. A look that has enough snapshots by itself, as a radio's and a
correlator's have, is its own long window, and needs only the likelihood.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..model.domain import Domain
from ..model.geometry import Steering
from ..spectral.covariance import Covariance, Pool
from ..spectral.fpca import Eigenlevels
from .cone import Cone
from .convention import ConventionCheck
from .detections import Detections
from .diagnosis import Wavefronts
from .likelihood.channels import ChannelSearch
from .likelihood.common_signal import is_pickup
from .likelihood.model_search import ModelSearch
from .likelihood.steady import SteadySearch
from .model_check import ModelCheck
from .path_errors import PathErrors
from .pickup import Pickup
from .two_scales import TwoScales
from .unexplained import Balance
from .votes.search import VoteSearch

Method = Literal["both", "votes", "likelihood", "channels"]


@dataclass(frozen=True)
class Looks:
    """The timing of a stream's looks.

    `stride_s` is the time between looks, divided by the tempo. Each sample falls in `shared` looks.
    `leakage` is `Stft.leakage`.
    """

    stride_s: float
    shared: float
    leakage: float


class _LongLooks:
    """A likelihood search of the mean of the looks since the last report."""

    def __init__(self, search: ModelSearch | ChannelSearch, rejects_pickup: bool) -> None:
        self._search, self._rejects_pickup, self._pool = search, rejects_pickup, Pool()
        self.wavefronts: list[Wavefronts] = []
        self.pickup_heard = False

    def add(self, covariance: Covariance, levels: Eigenlevels) -> None:
        self._pool.add(covariance)
        self._levels = levels

    def report(self, snapshots: float, births: bool) -> tuple[Detections, Balance]:
        covariance, search = self._pool.take(snapshots), self._search
        if isinstance(search, ChannelSearch):
            return search.update(covariance, self._levels, births), search.balance
        fit = search.update(covariance.matrices, snapshots, self._levels, births)
        self.wavefronts = fit.wavefronts if fit else []
        if fit is None:
            return Detections.none(), Balance()
        if not (self._rejects_pickup and len(fit.model.points)):
            return fit.found, fit.balance
        pickup = is_pickup(fit.selection)
        self.pickup_heard |= bool(pickup.any())
        return fit.found[~pickup], fit.balance

    def conclude(self) -> None:
        """Do nothing: no look is left unreported at the stream's end."""


class Localiser:
    """Takes looks, and reports on them when asked. With `aside`, slow work is done in threads."""

    def __init__(
        self,
        steering: Steering,
        domain: Domain,
        method: Method,
        looks: Looks,
        *,
        rejects_pickup: bool,
        aside: bool = False,
    ) -> None:
        self._domain, self.method, self._looks, self._aside = domain, method, looks, aside
        self._pickup = Pickup() if rejects_pickup else None
        self.check = ModelCheck(steering, domain, method in ("both", "votes"), aside)
        layout = steering.layout
        ears = layout.model is not None and len(layout.offsets) == 2 and layout.aperture > 0
        self.convention = ConventionCheck.of(layout.model)
        whole = domain.mirror is None and domain.dimensions == 2 and not domain.near
        self._cone = Cone(steering) if ears and whole else None
        self.paths = PathErrors(steering, domain) if domain._box else None
        self._search = self._make_search()

    def _make_search(self) -> TwoScales | _LongLooks:
        steering, domain, leakage = self.check.steering, self._domain, self._looks.leakage
        rejects = self._pickup is not None
        if self.method in ("likelihood", "channels"):
            kind = ModelSearch if self.method == "likelihood" else ChannelSearch
            return _LongLooks(kind(steering, domain, leakage), rejects)
        votes = VoteSearch(steering, domain, self._looks.stride_s, leakage, self._pickup)
        steady = SteadySearch(steering, domain, leakage, rejects) if self.method == "both" else None
        return TwoScales(votes, steady, domain, self._looks.shared, leakage, self._aside)

    @property
    def pickup_heard(self) -> bool:
        """Whether a signal has been taken for electrical pickup, and left out."""
        by_votes = self.method == "votes" and self._pickup is not None and self._pickup.lasting
        return self._search.pickup_heard or by_votes

    def add(self, covariance: Covariance, levels: Eigenlevels) -> None:
        """Take the next look."""
        if (signs := self.check.signs) is not None:
            turned = signs if covariance.factored else np.outer(signs, signs)
            covariance = replace(covariance, data=covariance.data * turned)
            levels = replace(levels, vectors=levels.vectors * signs)
        if self.convention:
            self.convention.add(covariance)
        self._search.add(covariance, levels)

    def report(self, snapshots: float, births: bool = True) -> tuple[Detections, Balance]:
        """The sources in the looks since the last report, which total `snapshots`.

        Also returns how much coherent power they explain. Without `births`, the likelihood search
        seeks no new source.
        """
        found, balance = self._search.report(snapshots, births)
        if self.convention:
            self.convention.report(bool(len(found.points)))
        if self.paths:
            self.paths.update(found, self._search.wavefronts)
        self.check.remember(self._search.wavefronts)
        if self.check.update(balance):
            self._search = self._make_search()
        return self._settled(found), balance

    def _settled(self, found: Detections) -> Detections:
        if self._cone is None or not len(found.points):
            return found
        return replace(found, points=self._cone.settled(found.points))

    @property
    def confused(self) -> bool:
        """Whether two ears have heard a source that they cannot place in front, above or behind."""
        return self._cone is not None and self._cone.confused

    def conclude(self) -> tuple[Detections, Balance] | None:
        """At the stream's end, return the steady sources if any has not been reported yet."""
        self.check.conclude()
        last = self._search.conclude()
        return last and (self._settled(last[0]), last[1])
