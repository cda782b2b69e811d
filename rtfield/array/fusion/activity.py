"""Whether two stations' tracks are of one source, by their activity and their spectra."""

import math
from dataclasses import dataclass, field

import numpy as np

from rtfield._types import Array

from .sights import Bearing, Report

KEPT_REPORTS = 300
"""How many of a station's reports are compared: 30 s at the usual rate."""
UNRELATED = -30.0
"""The log likelihood ratio of tracks that cannot be of one source."""

_BANDS_PER_OCTAVE = 4  # finer bands placed no more talkers in simulated rooms
_BANDS = 6 * _BANDS_PER_OCTAVE  # a source's power is followed in each; higher ones wrap round
_SETTLING_REPORTS = 4  # every track begins with its stream, and that shows no kinship
_PAUSE_LEVEL = 0.03  # of a track's mean power, added before the logarithm
_STEADY_DB = 2.0  # RMS; talkers vary by 5 to 9 dB
_KIN_CORRELATION = 0.6  # the median for one talker at two stations, in simulated rooms
_KIN_SCATTER, _CHANCE_SCATTER = 0.25, 0.08  # of Fisher's z, however long the tracks
_SYLLABLE_REPORTS = 2.2  # successive levels of a source that comes and goes count as one
_STEADY_REPORTS = 10  # longer than a vowel, and than a station takes to find all steady sources
_UNLIKE_SOUND, _UNLIKE_OTHERWISE = 0.01, 0.3
"""The chance that one source's levels do not correlate. Radio fades, and a tone never varies."""
_MOST_EVIDENCE = 10.0  # nats; a track may change hands
_STEADY_EVIDENCE, _CHANNEL_EVIDENCE = 2.0, 2.5
"""Nats for two tracks that are both steady, and for two radio tracks that share a channel."""
_LEAST_SIMILARITY = 0.04  # a lower cosine between two spectra means that they share no band
_OCCUPIED = 0.05  # of a spectrum's peak
_MISMATCH_EVIDENCE = 3.0  # nats for each e-fold of mismatch, so that the next channel is refused
_LONGEST_LAG, _LEAST_LAG_REPORTS = 50, 40  # reports
_IN_STEP = 0.25  # a correlation between two stations' levels, above which no lag is sought
_LAG_SIGMAS = 4.0  # by which another lag must beat the present one, as a hundred are tried


@dataclass(eq=False)
class _Track:
    powers: Array = field(default_factory=lambda: np.zeros((KEPT_REPORTS, _BANDS)))
    listed: Array = field(default_factory=lambda: np.zeros(KEPT_REPORTS, bool))
    spectrum: Array | None = None
    band_hz: tuple[float, float] | None = None
    course: list[tuple[float, Array]] = field(default_factory=list)


class History:
    """One station's latest reports, oldest first.

    Attributes:
        offset_s: What its times need added, for its activity to match the other stations'.
    """

    def __init__(self) -> None:
        self.times, self.count, self.offset_s = np.full(KEPT_REPORTS, -np.inf), 0, 0.0
        self.span_s, self.tracks = 0.0, dict[int, _Track]()
        self._hertz: Array | None = None

    def add(self, report: Report) -> None:
        """Append a report. One that goes back in time starts the history again."""
        if report.time < self.times[-1]:
            self.times[:], self.count, self.tracks = -np.inf, 0, {}
        hertz = report.frequencies_hz
        retuned = hertz is not self._hertz and not np.array_equal(hertz, self._hertz)  # type: ignore[arg-type]
        self._hertz, self.span_s = hertz, max(report.span_s, self.span_s)
        self.times, self.count = np.append(self.times[1:], report.time), self.count + 1
        self.tracks = {n: track for n, track in self.tracks.items() if track.listed.any()}
        for track in self.tracks.values():
            track.powers[:-1], track.listed[:-1] = track.powers[1:], track.listed[1:]
            track.powers[-1], track.listed[-1] = 0, False
            track.spectrum = None if retuned else track.spectrum
        for bearing in report.bearings:
            self._note(self.tracks.setdefault(bearing.id, _Track()), bearing, report.time)

    def _note(self, track: _Track, bearing: Bearing, time: float) -> None:
        track.listed[-1], track.band_hz = True, bearing.band_hz or track.band_hz
        track.course = [*track.course[-9:], (time, bearing.direction)]
        if bearing.spectrum is None or self._hertz is None:
            track.powers[-1] = bearing.power
        elif bearing.power:
            spectrum = np.nan_to_num(bearing.spectrum, posinf=0).clip(0).astype(float)
            steps = _BANDS_PER_OCTAVE * np.log2(abs(self._hertz) + 1e-30)
            track.powers[-1] = np.bincount(np.floor(steps).astype(int) % _BANDS, spectrum, _BANDS)
            before = 0 if track.spectrum is None else track.spectrum * (1 - 10 / KEPT_REPORTS)
            track.spectrum = before + spectrum

    def turning(self, number: int) -> float:
        """How fast a track has lately turned, in radians a second."""
        (began, first), *_, (ended, last) = self.tracks[number].course * 2
        return math.dist(first, last) / max(ended - began, 5 * self.span_s)

    def band_hz(self, number: int) -> tuple[float, float] | None:
        """The frequencies that have lately held 90 % of a track's power."""
        spectrum = self.tracks[number].spectrum
        if spectrum is None or self._hertz is None or len(spectrum) < 2 or not spectrum.any():
            return self.tracks[number].band_hz
        ends = np.searchsorted(spectrum.cumsum(), spectrum.sum() * np.array([0.05, 0.95]))
        half = abs(self._hertz[1] - self._hertz[0]) / 2
        low, high = sorted(self._hertz[ends].tolist())
        return low - half, high + half

    def total(self) -> Array:
        """The level (T,) of all its tracks together."""
        powers = (track.powers.sum(axis=1) for track in self.tracks.values())
        return _levels(sum(powers, np.zeros(KEPT_REPORTS)))

    def matching(self, other: "History") -> tuple[Array, Array]:
        """The indices, here and there, of the reports that are of the same times."""
        mine = np.flatnonzero(np.isfinite(self.times))
        wanted = self.times[mine] + self.offset_s - other.offset_s
        theirs = np.searchsorted(other.times, wanted - other.span_s / 2).clip(max=KEPT_REPORTS - 1)
        close = abs(other.times[theirs] - wanted) <= other.span_s
        theirs, first = np.unique(theirs[close], return_index=True)
        return mine[close][first], theirs

    def settled(self, indices: Array) -> Array:
        """Which of these reports came after its stream's first moments."""
        return np.asarray(indices >= KEPT_REPORTS - self.count + _SETTLING_REPORTS)


def likeness(
    one: History, other: History, pairs: list[tuple[int, int]], radio: bool
) -> list[tuple[float, float]]:
    """Compare pairs of tracks, apart from their geometry.

    Returns:
        For each, the log likelihood ratio of one source to two, and the cosine between the spectra.
    """
    mine, theirs = one.matching(other)
    if not len(mine):
        return [(UNRELATED, 0.0)] * len(pairs)
    settled = one.settled(mine) & other.settled(theirs)
    mine, theirs, found = mine[settled], theirs[settled], []
    for a, b in ((one.tracks[first], other.tracks[second]) for first, second in pairs):
        similarity, match = _by_spectra(a, one._hertz, b, other._hertz)
        ratio = UNRELATED
        if similarity > _LEAST_SIMILARITY:
            either = a.listed[mine] | b.listed[theirs]  # silence that all share shows no kinship
            since = either & (a.listed[mine].cumsum() * b.listed[theirs].cumsum() > 0)
            if not radio and _steady(a.powers[mine[since]], b.powers[theirs[since]]):
                either = since  # steady sounds are found one by one, whenever they began
            ratio = _by_activity(a.powers[mine[either]], b.powers[theirs[either]], radio)
            ratio += radio * (_CHANNEL_EVIDENCE + _MISMATCH_EVIDENCE * math.log(match))
        found.append((ratio, similarity))
    return found


def _by_spectra(
    a: _Track, a_hz: Array | None, b: _Track, b_hz: Array | None
) -> tuple[float, float]:
    """The cosine between two tracks' mean spectra, and the same within the band of either.

    The second is near 1 also if one track holds a further source. Without spectra their bands stand
    in, and without those they match.
    """
    if a.spectrum is None or b.spectrum is None or a_hz is None or b_hz is None or len(a_hz) < 2:
        if a.band_hz is None or b.band_hz is None or a.band_hz == b.band_hz:
            return 1.0, 1.0
        shared = min(a.band_hz[1], b.band_hz[1]) - max(a.band_hz[0], b.band_hz[0])
        least, most = sorted(band[1] - band[0] + 1e-9 for band in (a.band_hz, b.band_hz))
        return shared / math.sqrt(least * most), shared / least
    hertz = np.union1d(a_hz, b_hz)
    x, y = np.interp(hertz, a_hz, a.spectrum, 0, 0), np.interp(hertz, b_hz, b.spectrum, 0, 0)
    bands = (each >= _OCCUPIED * each.max() for each in (x, y))
    return (whole := _cosine(x, y)), max(whole, *(_cosine(x[band], y[band]) for band in bands))


def _cosine(x: Array, y: Array) -> float:
    return float(x @ y / (math.sqrt(x @ x) * math.sqrt(y @ y) + 1e-300))


def _levels(powers: Array) -> Array:
    """Powers (T, ...) in dB about their means, with a floor for pauses."""
    levels = 10 * np.log10(powers + _PAUSE_LEVEL * powers.mean(axis=0) + 1e-300)
    return np.asarray(levels - levels.mean(axis=0))


def _steady(*powers: Array) -> bool:
    return all(len(each) < 2 or _levels(each.sum(axis=1)).std() < _STEADY_DB for each in powers)


def _by_activity(a: Array, b: Array, radio: bool) -> float:
    """The log likelihood ratio from the correlation of two tracks' powers (T, bands)."""
    if len(a) < 4:
        return 0.0
    steady, shared = _steady(a, b), a.any(axis=0) & b.any(axis=0)
    x, y = _levels(a[:, shared]), _levels(b[:, shared])
    energies = np.vdot(x, x) * np.vdot(y, y)
    z = math.atanh(0.999 * np.vdot(x, y) / (math.sqrt(energies) + 1e-9))
    # Bands that rise and fall apart are further samples, by Bartlett's formula.
    bands = 1.0 if steady else max(energies / (np.vdot(x.T @ x, y.T @ y) + 1e-9), 1.0)
    variance = (1.5 if steady else _SYLLABLE_REPORTS) / (len(a) - 3) / bands
    chance, kin = variance + _CHANCE_SCATTER**2, variance + _KIN_SCATTER**2
    short = max(math.atanh(_KIN_CORRELATION) - z, 0)
    ratio = (max(z, 0) ** 2 / chance - short**2 / kin + math.log(chance / kin)) / 2
    unlike = _UNLIKE_OTHERWISE if radio or steady else _UNLIKE_SOUND
    ratio = math.log(unlike + (1 - unlike) * math.exp(min(ratio, _MOST_EVIDENCE)))
    if steady and not radio and len(a) >= _STEADY_REPORTS:
        return max(ratio, 0) + _STEADY_EVIDENCE
    return max(ratio, 0) if steady else ratio


def lag_s(reference: History, other: History) -> float:
    """What to add to `other.offset_s` for its activity to match; 0 unless that is far better."""
    mine, theirs = reference.matching(other)
    settled = reference.settled(mine) & other.settled(theirs)
    mine, theirs = mine[settled], theirs[settled]
    x, y = reference.total()[mine], other.total()[theirs]
    if len(mine) < _LEAST_LAG_REPORTS or _cosine(x - x.mean(), y - y.mean()) > _IN_STEP:
        return 0.0
    # Changes of level are nearly independent, so chance correlations have a known size.
    x, y, reach = np.diff(x), np.diff(y), min(_LONGEST_LAG, len(mine) // 2)
    lags = np.arange(-reach, reach + 1)
    sums = np.correlate(x, y, "full")[len(x) - 1 + lags]
    sigmas = sums / (x.std() * y.std() * np.sqrt(len(x) - abs(lags)) + 1e-9)
    best = int(sigmas.argmax())
    if sigmas[best] < _LAG_SIGMAS or sigmas[reach] > sigmas[best] / 2:
        return 0.0
    return float(lags[best] * np.diff(reference.times[mine]).mean())
