"""From a meter's reading to the fields of a `Measurement`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtfield._types import Array
from rtfield.array.measuring.meter import Meter, Reading
from rtfield.array.measuring.places import coordinates
from rtfield.array.measuring.points import Ids
from rtfield.array.measuring.scene import Scene
from rtfield.flow import Source

from ._depth import with_distance

_MEASURED_SIGMAS = 3.0
"""A power is given if it is this many standard errors. Its interval is then at worst 4.6 dB down to
2.2 dB up."""
_INTERVAL_SIGMAS = 1.959964
_LISTED_SHARE = 0.02
"""A point with no measurable band is still listed if it seems to have this share of the sound."""
_DIFFUSE_BEAM = 0.25
"""In radians. With a narrower beam, diffuse sound looks like the sensors' own noise."""
_POOR_FIT = 0.4
"""The unexplained share at which a lone source's level is about 1 dB low."""
_IMPERFECT_FIT = 0.05
"""The unexplained share from which a second point may only make up for the model. Simulated
monopoles leave under 0.01, and a loudspeaker in an office over 0.1."""
_UNRESOLVED_BANDS = 0.6
"""Two points are in doubt if they share a beam in over this share of the bands."""


def decibels(powers: Array, offset_db: float) -> Array:
    """Levels, with -inf for no power."""
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(powers) + offset_db)


def fields_of(
    meter: Meter, scene: Scene, reading: Reading, ids: Ids, offset_db: float
) -> dict[str, Any]:
    """The sources on the grid, strongest first, and all levels and maps."""
    grid = meter.grid
    count, powers, errors = len(scene.places), reading.powers.T, reading.errors.T
    measured = powers > _MEASURED_SIGMAS * errors
    seeming = np.nansum(powers[:count], axis=1)
    shown = measured[:count].any(axis=1) | (seeming > _LISTED_SHARE * np.nansum(reading.maps))
    totals = np.where(measured, powers, 0).sum(axis=1)
    order = np.argsort(-totals[:count], kind="stable")
    listed = order[(shown & (meter.pixels(scene.places) >= 0))[order]]
    sources = []
    numbers = ids(scene.places[listed], meter.reach(scene.places[listed]))
    for n, number in zip(listed.tolist(), numbers.tolist(), strict=True):
        towards = scene.places[n] - meter.centre * grid.near
        length, error = float(np.linalg.norm(towards)) + 1e-300, float(scene.errors[n])
        edges = meter.bands.edges_hz[:: meter.bands.parts]
        held = np.r_[0, np.cumsum(np.where(measured[n], powers[n], 0))]
        ends = np.interp([0.05 * totals[n], 0.95 * totals[n]], held, edges).tolist()
        sources.append(
            Source(
                id=number,
                direction=tuple((towards / length + 0.0).tolist()),
                position_m=tuple(scene.places[n].tolist()) if grid.near else None,
                power=float(totals[n]),
                power_sigma=float(np.linalg.norm(errors[n, measured[n]])),
                error_deg=math.degrees(min(error / length, math.pi)),
                error_m=error if grid.near else None,
                band_hz=tuple(ends) if totals[n] else None,
                tested=True,
            )
        )
    rows = np.r_[listed, count : len(powers)].astype(int)
    reach = _INTERVAL_SIGMAS * errors
    ends = np.stack([np.where(measured, powers - reach, np.nan), powers + reach], axis=-1)
    ends[~measured & (meter.unexplained(scene) > _POOR_FIT)] = np.nan  # the rest may be anywhere
    return {
        "sources": tuple(with_distance(each, meter.search.domains[-1]._box) for each in sources),
        "levels_db": decibels(np.where(measured, powers, np.nan)[rows], offset_db),
        "intervals_db": decibels(ends[rows], offset_db),
        "sensors_db": decibels(reading.sensors, offset_db),
        "deconvolved_db": decibels(reading.maps, offset_db).reshape(-1, *grid.shape),
    }


def doubts(meter: Meter, scene: Scene, reading: Reading) -> list[str]:
    """What would mislead a reader of these levels if it were left unsaid."""
    centres, notes = meter.bands.centres_hz, []
    if not meter.resolved.all():
        notes.append(
            f"the recording is too short for {_named(centres[~meter.resolved])}, so those levels "
            "are null; record for longer"
        )
    if not np.nansum(reading.sensors) and meter.resolved.any():
        notes.append("the recording is silent in these bands")
    if (poor := meter.unexplained(scene) > _POOR_FIT).any():
        cure = "the grid's distance" if meter.grid.near else "that they are far and on the grid"
        notes.append(
            f"the sources explain the data poorly in {_named(centres[poor])}, so levels there may "
            f"be wrong; check {cure}, the geometry, the speed and the calibration"
        )
    diffuse = (reading.diffuse > 0.75 * reading.sensors) & (meter.beamwidths > _DIFFUSE_BEAM)
    if (diffuse := diffuse & (reading.sensors > 1e-3 * np.nansum(reading.sensors))).any():
        notes.append(
            f"most of the sound in {_named(centres[diffuse])} has no place: it comes from all "
            "around, or the array is too small to tell"
        )
    if np.nansum(reading.outside) > np.nansum(reading.maps) / 4:
        share = np.nansum(reading.outside) / (np.nansum(reading.outside) + np.nansum(reading.maps))
        places, powers = scene.places, np.nansum(reading.powers, axis=0)
        where = ""
        if len(off := np.flatnonzero(meter.pixels(places) < 0)):
            loudest = places[None, off[powers[off].argmax()]]
            at = (loudest if meter.grid.near else coordinates(meter.grid, loudest))[0]
            where = ", the loudest point near " + ", ".join(f"{x:.2f}" for x in at)
        notes.append(
            f"{share:.0%} of the sound comes from outside the grid{where}; it is kept out of the "
            "deconvolved map and the list of sources"
        )
    on_grid = np.flatnonzero(meter.pixels(scene.places) >= 0)
    mapped, listed = np.nansum(reading.maps), np.nansum(reading.powers[:, on_grid])
    if listed < mapped / 2 and mapped > np.nansum(reading.outside):
        notes.append(
            f"{1 - listed / mapped:.0%} of the sound on the grid belongs to no listed source; "
            "see the maps, and give it a region"
        )
    depths = scene.places[on_grid, 2]
    if meter.grid.kind == "plane" and len(off := depths[np.abs(depths - meter.grid.z) > 1e-9]):
        notes.append(
            f"some of the sound comes from off the grid's plane, near z = {_listed(off)} m; "
            "check the grid's distance"
        )
    if meter.grid.layers and len(
        off := depths[np.clip(depths, *meter.grid.corners[:, 2]) != depths]
    ):
        notes.append(
            f"some of the sound comes from outside the box, near z = {_listed(off)} m, and "
            "is counted; check the box's depth"
        )
    return notes


def split_doubts(scene: Scene, sources: Sequence[Source]) -> list[str]:
    """A warning for each of the `sources`, loudest first, that may be part of a louder one."""
    fits = [fit for fit in scene.fits if fit]
    if len(sources) < 2 or scene.unexplained < _IMPERFECT_FIT:
        return []
    places = np.array([source.position_m or source.direction for source in sources])
    vectors = np.concatenate([each.fit.band.steer(places, slice(1)) for each in fits])
    units = vectors / np.linalg.norm(vectors, axis=2, keepdims=True)
    shared = (np.abs(units.conj() @ units.mT) ** 2 > 0.5).mean(axis=0)
    pairs = [
        f"{sources[weak].id} of {sources[shared[weak, :weak].argmax()].id}"
        for weak in range(1, len(sources))
        if shared[weak, :weak].max() > _UNRESOLVED_BANDS
    ]
    return [
        f"a source may be only a part or an echo of its neighbour ({', '.join(pairs)}), since few "
        "bands tell them apart and the fit is not exact; give them one --region"
    ] * bool(pairs)


def _listed(heights: Array) -> str:
    """The lowest and the highest, or one of them if they are alike."""
    return " and ".join(dict.fromkeys(f"{z:.2f}" for z in (heights.min(), heights.max())))


def _named(centres_hz: Array) -> str:
    if len(centres_hz) == 1:
        return f"the band at {_hz(centres_hz[0])} Hz"
    return f"{len(centres_hz)} bands from {_hz(centres_hz[0])} to {_hz(centres_hz[-1])} Hz"


def _hz(centre: float) -> str:
    return f"{centre:.0f}" if centre >= 100 else f"{centre:.3g}"
