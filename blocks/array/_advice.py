"""What to tell the user when the data contradict the sources that are listed."""

from collections.abc import Callable

from rtfield.array import Domain
from rtfield.array.localisation.localiser import Localiser
from rtfield.array.localisation.model_check import ModelCheck
from rtfield.array.localisation.unexplained import MUCH_ON_AIR, MUCH_UNEXPLAINED, SOME_UNEXPLAINED

_NOTABLE_SCALE = 0.08
"""The relative error in the array's size that draws a warning.

Diffraction round a housing accounts for less.
"""
_REPORTS_BEFORE_WARNING = 15
"""Reports in a row with much unexplained energy: time for the model check to find a cause."""
_RADIO_CAUSES = (
    "the signal may come by several paths, the receivers' phases may need a --calibration, or the "
    "antennas' positions, their order or --frequency may be wrong"
)
_TELESCOPE_CAUSES = (
    "the antennas' phases may need a --calibration, or a newer one; their positions, their order "
    "or --frequency may be wrong; or the sources may be extended, or too many to tell apart"
)
_EXTENDED = (
    "it lies on the short baselines, and the sources fit the long ones, so it is extended emission "
    "such as the Milky Way, or coupling between close antennas; fainter sources may be part of it"
)


class Advice:
    """Gives each warning once."""

    def __init__(self, warn: Callable[[str], None], domain: Domain) -> None:
        self._warn, self._domain = warn, domain
        self._given: set[str] = set()
        self._reports = self._unexplained_reports = 0
        self.telescope = False
        """Whether the input is a correlator's matrices of far radio sources."""
        self.extended = False
        """Whether what a telescope's sources leave is known to be extended emission."""

    def give(self, localiser: Localiser, ended: bool = False) -> None:
        """Warn of what the localiser's checks found.

        Call it after each report, and once `ended`.
        """
        check = localiser.check
        if localiser.pickup_heard:
            self._once(
                "pickup",
                "a faint, steady signal reaches all channels at once, and is taken for electrical "
                "pickup; if it is a source straight ahead, set reject_pickup = false",
            )
        self._reports += 1
        settled = ended or self._reports >= _REPORTS_BEFORE_WARNING
        if settled and localiser.convention and (misfit := localiser.convention.misfit_db):
            self._once(
                "convention",
                f"X, Y and Z are {abs(misfit):.0f} dB too {'loud' if misfit > 0 else 'faint'} "
                "for W, so the directions may be wrong; check whether --array is ambix or fuma",
            )
        if localiser.confused:
            self._once(
                "cone",
                "a source sounds the same to both channels from the front, above or behind, and is "
                "reported nearest to the front (+x)",
            )
        resized = abs(check.scale - 1) > _NOTABLE_SCALE
        if resized and (ended or not check.on_trial):
            self._once("size", f"{size_in_words(check.scale)}; the results allow for that")
        if check.signs is not None and (turned := (check.signs < 0).nonzero()[0].tolist()):
            self._once(
                f"signs {turned}",
                f"the polarity of the array's sensor{'s' * (len(turned) > 1)} "
                f"{', '.join(map(str, turned))}, counted from 0, seems reversed; the sources allow "
                "for that, but images and waveforms need a --calibration, which "
                "`rtfield diagnose` can write",
            )
        share = check.recent.unexplained
        # Warn at a lower share if the wavefronts already show a wrong size or distance.
        most = SOME_UNEXPLAINED if resized or check.distance_m else MUCH_UNEXPLAINED
        radio = localiser.method == "channels"
        most = MUCH_ON_AIR if radio else most
        self._unexplained_reports = self._unexplained_reports + 1 if share > most else 0
        if self._unexplained_reports >= _REPORTS_BEFORE_WARNING or (
            ended and self._unexplained_reports
        ):
            cause = _RADIO_CAUSES if radio and not self._domain.near else self._cause(check)
            self._once(
                "unexplained",
                f"the sources leave {share:.0%} of the coherent energy unexplained; "
                + (_EXTENDED if self.extended else f"{cause}; `rtfield diagnose` checks the array"),
            )

    def _once(self, topic: str, message: str) -> None:
        if topic not in self._given:
            self._given.add(topic)
            self._warn(message)

    def _cause(self, check: ModelCheck) -> str:
        distance, near = check.distance_m, self._domain.near
        if (model := self._domain.layout.model) is not None:
            return (
                f"the array may not respond as {model._name} does, or the channels' order may be "
                "wrong; or the sources may be near, reverberant, too many to tell apart, or where "
                "the response is not known"
            )
        if most := self._domain.slowness:
            return (
                f"the waves may be slower than {1000 / most:,.0f} m/s (raise the grid's MAX), or "
                "spread out as surf's are, or too short for the array (try a lower --band); or a "
                "sensor's clock, polarity or place may be wrong"
            )
        if distance is not None and near:
            height = distance + self._domain.layout.centre[2]
            return f"they seem not to be on the plane; try Z = {height:.2g} in --grid"
        if distance is not None:
            return (
                f"they seem to be near, at about {distance:.2g} m; "
                "try --grid plane:X0,X1,Y0,Y1,Z,NX,NY"
            )
        if self.telescope:
            return _TELESCOPE_CAUSES
        where = "lie off the plane (--grid)" if near else "be near (--grid plane:...)"
        where = "lie outside the box (--grid)" if self._domain._box else where
        return (
            f"the speed (--speed), the array's positions or the channels' order may be wrong, the "
            f"sources may {where}, or they may be extended, reverberant, or too many to tell apart "
            "(try a narrower --band)"
        )


def size_in_words(scale: float) -> str:
    """What it means that the array is `scale` times its stated size."""
    more = "larger" if scale > 1 else "smaller"
    return (
        f"the array's size seems {abs(scale - 1):.0%} {more} than its file says, or the waves "
        f"travel at {1 / scale:.2f} times --speed"
    )
