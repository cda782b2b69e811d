"""What the page may change in a run: the band, the number of levels, and a replay's pace."""

from typing import Any

import msgspec
from msgspec import UNSET, UnsetType

from rtfield.errors import InputError
from rtfield.flow import Frame, Levels, Run, Spectra
from rtfield.flow.blueprint import giving
from rtfield.flow.runtime.control import Pace

from ..pictures import band_maps
from .feeds.image import ImageFeed
from .status import BAND, FPCA, gauges_with, is_fused

_SETTINGS: dict[str, type[Frame]] = {"band_hz": Spectra, "levels": Levels}
"""Each is a setting of the blocks that give this type of frame."""


class Change(msgspec.Struct, forbid_unknown_fields=True):
    """A request from the page. None gives a setting its default, and a step also pauses."""

    band_hz: tuple[float, float] | UnsetType | None = UNSET
    levels: int | UnsetType | None = UNSET
    paused: bool | UnsetType = UNSET
    step: bool = False


def describe(run: Run, image: ImageFeed) -> dict[str, Any]:
    """The controls that this run has, and the band in use."""
    measured = image.measurement
    offered = [key for key in _SETTINGS if _owners(run, key) and not is_fused(run)]
    band: dict[str, Any] = gauges_with(run, BAND)
    if measured:
        band = {**band_maps.picker(measured, image.band_hz), "only_shown": True}
    return {
        "controls": offered + ["band_hz"] * bool(measured) + ["pause"] * _can_pause(run),
        "band": band,
    }


def apply(change: Change, run: Run | None, image: ImageFeed) -> None:
    """Make the change, or raise `InputError`."""
    if run is None:
        raise InputError("the run has not started")
    if change.band_hz is not UNSET:
        _set_band(change.band_hz, run, image)
    if change.levels is not UNSET:
        most = gauges_with(run, FPCA).get("most_levels")
        if most and change.levels and change.levels > most:
            raise InputError(f"{most} channels have at most {most} levels")
        _set(run, "levels", change.levels)
    if change.paused is not UNSET or change.step:
        if not _can_pause(run):
            raise InputError("only a recording that is played at its own pace can be paused")
        steps = run._supervisor.pace.steps + change.step
        run._supervisor.pace = Pace(change.step or change.paused is True, steps)


def _set_band(band_hz: tuple[float, float] | None, run: Run, image: ImageFeed) -> None:
    """A measurement keeps all its bands, and the band only chooses those that are shown."""
    if band_hz and not band_hz[0] < band_hz[1]:
        raise InputError("that band is empty: its second edge must be above its first")
    if (measured := image.measurement) is None:
        _set(run, "band_hz", band_hz)
        return
    low, high = measured.edges_hz[[0, -1]]
    if band_hz and not (band_hz[0] < high and band_hz[1] > low):
        raise InputError(f"that band is empty: only {low:.0f} to {high:.0f} Hz is measured")
    image.show_band(band_hz)


def _set(run: Run, key: str, value: object) -> None:
    if not (blocks := _owners(run, key)):
        raise InputError(f"no block of this graph has {key}")
    for name in blocks:
        run.set(name, **{key: value})


def _owners(run: Run, key: str) -> list[str]:
    return [name for name in giving(run.graph, _SETTINGS[key]) if key in run.graph[name].settings]


def _can_pause(run: Run) -> bool:
    """Whether the run is paced, and has no source that keeps its own time."""
    return run.live and not any(placed.block.live for placed in run.graph.blocks.values())
