"""Tracks as results: the sources at one time, and those of a whole run."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtfield._types import Array

from ..localisation.powers import Powers
from ..model.domain import Domain, error_at
from .track import Track

_CLUTTER_DB = 6.0
"""How far lasting noise must be under an event to be left out of the summary."""
_LONGEST_CODA = 100
"""In detections: a minute or two on a regional array."""


@dataclass(frozen=True, eq=False)
class Tracks:
    """Sources with stable ids, strongest first.

    Attributes:
        ids: Each source's number (Q,), which it keeps through a run.
        points: Unit directions, or positions in metres, (Q, 3).
        powers: Their powers, with variances.
        errors: Root mean square errors (Q,), in radians or, on a plane, in metres.
        spectra: Each source's power in each band, (Q, B).
        active: A mask (Q,) of those heard in the latest update. The others are silent, but still
            listed.
        onsets_s: When each one's latest sound was first heard (Q,), perhaps before it was listed.
    """

    ids: Array
    points: Array
    powers: Powers
    errors: Array | None = None
    spectra: Array | None = None
    active: Array | None = None
    onsets_s: Array | None = None


class Row(NamedTuple):
    """One source's entry in `Tracks`."""

    id: int
    point: Array
    power: float
    variance: float
    error: float
    active: bool
    spectrum: Array | float | None
    onset: float


def now(track: Track, domain: Domain) -> Row:
    """The track's entry at the time of the latest update."""
    last, point, active = track.latest, track.position, track.heard == track.motion.time
    error = last.error or error_at(domain, point, track.error)
    return Row(
        track.id, point, last.power, last.variance, error, active, last.spectrum, track.onset
    )


def overall(track: Track, domain: Domain, time: float, shared: float, alike: float) -> Row:
    """The track's entry for the whole run: its means over the time that it was heard.

    Successive detections are not independent. `shared` of them come from the same samples, and
    `alike` of them have the same error of position.
    """
    past, point = track.history, track.place
    variance = past.variance * min(shared, past.hits) / past.hits**2
    # Part of the error is bias, so averaging is credited with four detections at most.
    error = past.error / past.trust * math.sqrt(min(max(alike / past.hits, 1 / 4), 1))
    if domain._box and track.latest.error:  # that has the bias in it already
        error = max(past.error / past.trust, track.latest.error)
    elif domain._box:
        error = max(error, depth_spread(track, domain))
    error = track.error if track.roams else error
    error = error if track.latest.error else error_at(domain, point, error)
    power, spectrum = past.power / past.hits, past.spectrum / past.hits
    return Row(track.id, point, power, variance, error, track.heard == time, spectrum, track.onset)


def depth_spread(track: Track, domain: Domain) -> float:
    """How far a standing talker's detections lie along its ray, rms; 0 if noise explains that."""
    if not domain._box or track.latest.error or track.roams:
        return 0.0
    past, point = track.history, track.place
    return domain._box.depth_of(point, past.squares / past.trust - np.outer(point, point))


def listed(rows: list[Row], domain: Domain, tempo: float = 1.0) -> Tracks:
    """Collect the rows as `Tracks`, strongest first. Their unit of time is `tempo` seconds."""
    if not rows:
        return Tracks(np.empty(0, int), np.empty((0, 3)), Powers(np.empty(0), np.empty(0)))
    rows = sorted(rows, key=lambda row: -row.power)
    ids, points, powers, variances, errors, active, spectra, onsets = zip(*rows, strict=True)
    shapes = {getattr(spectrum, "shape", ()) for spectrum in spectra}
    return Tracks(
        np.array(ids),
        domain.project(np.array(points)),
        Powers(np.array(powers), np.array(variances)),
        np.array(errors),
        np.array(spectra) if len(shapes) == 1 and shapes != {()} else None,
        np.array(active),
        np.array(onsets) * tempo,
    )


def clutter(known: list[Track], updates: int, codas: bool = False) -> list[Track]:
    """The tracks of lasting background, such as surf and microseisms, to leave out of a summary.

    They are steady or present in most updates, and well under the loudest source. There are none
    unless that source is a passing event. The `codas` of arrivals can fill a short record, so among
    those a background must come before the event and outlast it, or else be very long.
    """

    def level(track: Track) -> float:
        return track.history.decibels / track.history.hits

    if not known or 2 * (event := max(known, key=level)).history.hits > updates:
        return []
    lasting = (track for track in known if track.history.proof or 2 * track.history.hits > updates)
    if codas:
        around = {track for track in known if track.id < event.id and track.heard > event.heard}
        lasting = (each for each in lasting if each in around or each.history.hits > _LONGEST_CODA)
    return [track for track in lasting if level(track) < level(event) - _CLUTTER_DB]
