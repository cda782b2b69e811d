"""`rtfield.locate` and `rtfield.listen`: the commands of those names, on an array of samples."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rtfield.blocks.recorders.waveform_writer import summary_columns
from rtfield.blocks.sinks.exposure import Exposure
from rtfield.hardware.arrays.geometry_file import matrix_geometry

from .._types import Array
from ..errors import InputError
from ..flow import Block, Image, Sources, Waveforms
from .chains import add_shaping, listening, locating
from .choices import Choices, converted, without_flags
from .results import Located, Separated

Sensors = str | os.PathLike[str] | ArrayLike

_MOST_LIKELY_CHANNELS = 1024
"""A table that is wider than this, and wider than it is long, has time along its rows."""
_INSTEAD = {
    "sample_rate": "rate_hz gives that",
    "image": "save the result's figure()",
    "out": "the result is returned",
    "set": "pass settings={'BLOCK.SETTING': value}",
} | dict.fromkeys(("view", "realtime"), "for a live run, use a Graph")
"""What to do in place of the flags that are no keywords."""


class _Expose(Block):
    """Takes the picture's place, and keeps what that would draw."""

    def start(self) -> None:
        self.exposure = Exposure()

    def process(self, image: Image, sources: Sources) -> None:
        self.exposure.add(image, sources)


def locate(
    samples: ArrayLike,
    rate_hz: float,
    array: Sensors,
    *,
    method: Literal["fpca", "das", "mvdr", "music"] = "fpca",
    duration: float | None = None,
    settings: Mapping[str, Any] | None = None,
    **options: Any,
) -> Located:
    """Find where the sources are, as `rtfield locate` does.

    Args:
        samples: (time, channel), real or IQ. Integers of up to 32 bits are scaled to ±1.
        rate_hz: The sample rate.
        array: A preset's name, a geometry file, or positions (channel, 3) in metres.
        method: How the image is made.
        duration: Use only this many seconds.
        settings: Any of the graph's, as `{"BLOCK.SETTING": value}`.
        options: The command's flags, such as `band=(300, 3000)`, `sources=2` or `frequency=433e6`.

    Returns:
        The run's `sources`, their `tracks` over time, and the mean `image`.
    """
    with _naming_keywords():
        data, choices, offset_s = _checked(samples, rate_hz, array, options)
        graph = locating([], choices, method, _settings(settings))
        graph.remove("picture")
        graph.add("exposure", _Expose(), ["image", "tracks"])
        graph["input"]._feed_from(data, offset_s)
        with graph.start(
            ["tracks"], duration_s=converted("duration", duration, float | None)
        ) as run:
            tracks = [frame for frame in run if isinstance(frame, Sources)]
    if not (tracks and graph["exposure"].exposure):
        raise InputError(f"{len(data):,} samples are too few to locate anything")
    return Located(tracks, graph["exposure"].exposure, run.summary)


def listen(
    samples: ArrayLike,
    rate_hz: float,
    array: Sensors,
    *,
    towards: tuple[float, float] | None = None,
    bandwidth: float | None = None,
    duration: float | None = None,
    settings: Mapping[str, Any] | None = None,
    slots: int | None = None,
    **options: Any,
) -> Separated:
    """Give one clean signal for each source, as `rtfield listen` does.

    Args:
        samples, rate_hz, array, duration, settings, options: As in `locate`.
        towards: An azimuth and an elevation in degrees, to listen in that direction alone.
        bandwidth: For IQ, tune to each emitter, keep this many Hz, and decimate.
        slots: Give this many columns, which sources take and release.

    Returns:
        The signals as `data` (time, source), in the order of its `sources`.
    """
    with _naming_keywords():
        data, choices, offset_s = _checked(samples, rate_hz, array, options)
        towards = converted("towards", towards, tuple[float, float] | None)
        graph = listening([], choices, towards, _settings(settings))
        add_shaping(graph, slots, bandwidth)
        outputs = [*graph.blocks["output"].inputs.values(), *{"tracks"} & graph.blocks.keys()]
        graph.remove("output")
        graph["input"]._feed_from(data, offset_s)
        with graph.start(outputs, duration_s=converted("duration", duration, float | None)) as run:
            frames = list(run)
    if not (pieces := [frame for frame in frames if isinstance(frame, Waveforms)]):
        raise InputError(f"{len(data):,} samples are too few to listen to")
    tracked = next((frame for frame in frames[::-1] if isinstance(frame, Sources)), None)
    aims = graph["separate"].towards_deg
    names = [f"slot {number}" for number in range(slots or 0)]
    names = names or [f"towards {azimuth:g}°, {up:g}° up" for azimuth, up in aims]
    return Separated(
        _joined(pieces), pieces[-1].rate_hz, None if aims else tracked, run.summary, names
    )


def _joined(pieces: list[Waveforms]) -> Array:
    """(time, column), with a column for each slot, or else for each of the summary's sources."""
    first, last = pieces[0], pieces[-1]
    if last.slotted:
        return np.concatenate([piece.data for piece in pieces])
    columns = summary_columns(last)
    signals = np.zeros((last.start + len(last.data) - first.start, len(last.kept)), last.data.dtype)
    for piece in pieces:
        rows = signals[piece.start - first.start :][: len(piece.data)]
        for number, signal in zip(piece.ids, piece.data.T, strict=True):
            if number in columns:
                rows[:, columns[number]] += signal
    return signals


def _settings(given: Mapping[str, Any] | None) -> dict[str, Any]:
    if not isinstance(given or {}, Mapping):
        raise InputError("settings must be a dict, such as {'stft.size': 1024}")
    return dict(given or {})


def _checked(
    samples: ArrayLike, rate_hz: float, array: Sensors, options: dict[str, Any]
) -> tuple[Array, Choices, float]:
    """The samples, the choices, and apart from those the offset, which a pushed stream lacks."""
    data, rate_hz = _table_of(samples), converted("rate_hz", rate_hz, float)
    try:
        named = isinstance(array, str | os.PathLike)
        sensors = array if named else matrix_geometry(np.asarray(array))[0]
    except (InputError, ValueError) as error:
        raise InputError(f"array must be a preset, a file or positions: {error}") from None
    for name in options.keys() & _INSTEAD.keys():
        raise InputError(f"there is no option {name!r}; {_INSTEAD[name]}")
    choices = Choices.of(options | {"array": sensors, "sample_rate": rate_hz}, "option")
    offset_s, choices.offset = choices.offset or 0.0, None
    if rate_hz > 0 and not 0 <= offset_s * rate_hz < len(data):
        raise InputError(f"{len(data):,} samples hold nothing at the offset of {offset_s:g} s")
    return data, choices, offset_s


def _table_of(samples: ArrayLike) -> Array:
    if isinstance(samples, str | os.PathLike):
        raise InputError("samples must be an array; read the file first, as with soundfile.read")
    try:
        data = np.asarray(samples)
    except ValueError as error:
        raise InputError(f"samples must be a table of numbers: {error}") from None
    if data.ndim != 2:
        raise InputError(f"samples must have the shape (time, channel), not {data.shape}")
    if not data.size:
        raise InputError(f"there are no samples in an array of shape {data.shape}")
    if len(data) < data.shape[1] > _MOST_LIKELY_CHANNELS:
        raise InputError(
            f"samples of shape {data.shape} are taken as (time, channel); transpose them with .T"
        )
    return data


@contextlib.contextmanager
def _naming_keywords() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(without_flags(error, "option")) from None
