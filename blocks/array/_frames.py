"""Between frames and the estimators' own types."""

import math
import operator

import numpy as np

from rtfield import array
from rtfield._types import Array
from rtfield.array.localisation.likelihood.source_spectra import occupied_band
from rtfield.array.responses.plain_data import array_of
from rtfield.array.spectral.covariance import band_energies
from rtfield.errors import InputError
from rtfield.flow import Covariances, Levels, Source, Sources

from ._depth import with_distance
from .slowness import as_slowness, error_of, levelled, slowness_of

BANDS_KEPT = (1.0, 0.6, 0.35, 0.2)
"""The share of the bands, lowest first, that is worked on at each step of degradation."""


def covariance_of(frame: Covariances) -> array.Covariance:
    """The frame's matrices, as the estimators' `Covariance`."""
    return array.Covariance(frame.data, frame.snapshots, frame.factored, frame.absent)


def band_powers(frame: Covariances) -> Array | None:
    """For IQ samples, each band's mean power at the sensors that are present."""
    if frame.carrier_hz is None or frame.leakage == 1:
        return None
    return band_energies(covariance_of(frame)) / max(frame.data.shape[2] - len(frame.absent), 1)


def levels_of(frame: Levels, degradation: int = 0) -> array.Eigenlevels:
    """The frame's eigenlevels; when degraded, those of the lower bands only."""
    nulls = frame.nulls if frame.nulls is not None and frame.nulls.size else None
    if not degradation:
        return array.Eigenlevels(frame.values, frame.vectors, frame.counts, nulls)
    wanted = np.arange(len(frame.counts)) < bands_kept(frame, degradation)
    values, counts = frame.values * wanted[:, None], frame.counts * wanted
    return array.Eigenlevels(values, frame.vectors, counts, nulls)


def bands_kept(frame: Covariances, degradation: int) -> int:
    """How many bands are worked on."""
    return math.ceil(len(frame.frequencies_hz) * BANDS_KEPT[degradation])


def whole_band(frame: Covariances) -> Array:
    """The frequencies (B,) in Hz of all shards together, so that each picks the same defaults."""
    return frame.frequencies_hz if frame.whole_hz is None else frame.whole_hz


def view_of(frame: Covariances, grid: str | None) -> tuple[array.Steering, array.Grid]:
    """The steering model for the frame's bands, and the named `grid` or a suitable one."""
    frame = levelled(frame, slowness_of(grid))
    wavelength = frame.speed / whole_band(frame).max()
    sensors = array_of(frame)
    pixels = array.Grid.suiting(array.Layout(sensors, frame.facing), wavelength, grid)
    steering = array.Steering.of(
        sensors,
        frame.frequencies_hz,
        frame.speed,
        near=pixels.near,
        weights=frame.weights,
        facing=frame.facing,
    )
    if (model := steering.layout.model) and model._on_horizon and pixels.kind != "circle":
        raise InputError("the array's responses are known on the horizon only; use --grid circle")
    if model and not steering.layout._knows(pixels.points[::7]).any():
        raise InputError(
            f"the array's responses are not known on the {pixels.kind}; use --grid sphere"
        )
    return steering, pixels


def as_sources(
    domain: array.Domain,
    found: array.Detections | array.Tracks,
    frequencies_hz: Array | None,
    path_error_m: float = 0.0,
) -> tuple[Source, ...]:
    """Detections or tracks as sources, in the same order."""
    if not (count := len(found.points)):
        return ()
    centre = domain.layout.centre.tolist() if domain.near else (0, 0, 0)
    if isinstance(found, array.Tracks):
        extras = {"id": found.ids, "active": found.active, "onset_s": found.onsets_s}
    else:
        extras = {"evidence": found.evidence, "tested": found.tested}
    lists = {name: values.tolist() for name, values in extras.items() if values is not None}
    errors = [0.0] * count if found.errors is None else found.errors.tolist()
    bands = [[math.nan] * 2] * count
    if found.spectra is not None and frequencies_hz is not None:
        bands = occupied_band(np.array(found.spectra, float), np.array(frequencies_hz)).tolist()
    powers, variances = found.powers.values.tolist(), found.powers.variances.tolist()
    sources = []
    for index, point in enumerate(found.points.tolist()):
        x, y, z = map(operator.sub, point, centre)
        length, sigma, error = math.hypot(x, y, z) + 1e-300, variances[index] ** 0.5, errors[index]
        low, high = bands[index]
        sources.append(
            Source(
                direction=(x / length + 0.0, y / length + 0.0, z / length + 0.0),
                position_m=tuple(point) if domain.near else None,
                # A source that was found has some power, though noise may make the estimate less.
                power=max(powers[index], sigma / 10),
                power_sigma=sigma,
                error_deg=math.degrees(min(error / length, math.pi)) if error else None,
                error_m=error if error and domain.near else None,
                band_hz=(low, high) if low <= high else None,
                **{name: values[index] for name, values in lists.items()},
            )
        )
    if domain.slowness:
        return tuple(as_slowness(source, domain.slowness) for source in sources)
    if domain._box is None:
        return tuple(sources)
    return tuple(with_distance(source, domain._box, path_error_m) for source in sources)


def detections_of(frame: Sources) -> array.Detections:
    """The frame's sources as arrays."""
    rows = [
        (
            *(s.position_m or s.direction),
            s.power,
            s.power_sigma**2,
            s.evidence,
            s.error_m or error_of(s, frame.grid) or math.radians(s.error_deg or 0),
            s.tested,
        )
        for s in frame.sources
    ]
    table = np.array(rows).reshape(-1, 8)
    # A user's block may have added or removed sources without updating the spectra.
    spectra = (
        frame.spectra if frame.spectra is not None and len(frame.spectra) == len(rows) else None
    )
    powers = array.Powers(table[:, 3], table[:, 4])
    return array.Detections(
        table[:, :3], powers, table[:, 5], table[:, 6], spectra, table[:, 7] > 0
    )
