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
from .chains import add_tuning, listening, locating
from .choices import Choices, without_flags
from .results import Located, Separated

Sensors = str | os.PathLike[str] | ArrayLike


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
        samples: (time, channel), real or IQ. Integers are scaled so that full scale is 1.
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
        graph = locating([], choices, method, dict(settings or {}))
        graph.remove("picture")
        graph.add("exposure", _Expose(), ["image", "tracks"])
        graph["input"]._feed_from(data, offset_s)
        with graph.start(["tracks"], duration_s=duration) as run:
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
    **options: Any,
) -> Separated:
    """Give one clean signal for each source, as `rtfield listen` does.

    Args:
        samples, rate_hz, array, duration, settings, options: As in `locate`.
        towards: An azimuth and an elevation in degrees, to listen in that direction alone.
        bandwidth: For IQ, tune to each emitter, keep this many Hz, and decimate.

    Returns:
        The signals as `data` (time, source), in the order of its `sources`.
    """
    with _naming_keywords():
        data, choices, offset_s = _checked(samples, rate_hz, array, options)
        graph = listening([], choices, towards, dict(settings or {}))
        add_tuning(graph, bandwidth)
        outputs = [*graph.blocks["output"].inputs.values(), *{"tracks"} & graph.blocks.keys()]
        graph.remove("output")
        graph["input"]._feed_from(data, offset_s)
        with graph.start(outputs, duration_s=duration) as run:
            frames = list(run)
    if not (pieces := [frame for frame in frames if isinstance(frame, Waveforms)]):
        raise InputError(f"{len(data):,} samples are too few to listen to")
    first, last = pieces[0], pieces[-1]
    columns = summary_columns(last)
    signals = np.zeros((last.start + len(last.data) - first.start, len(last.kept)), last.data.dtype)
    for piece in pieces:
        rows = signals[piece.start - first.start :][: len(piece.data)]
        for number, signal in zip(piece.ids, piece.data.T, strict=True):
            if number in columns:
                rows[:, columns[number]] += signal
    tracked = next((frame for frame in frames[::-1] if isinstance(frame, Sources)), None)
    return Separated(signals, last.rate_hz, None if towards else tracked, run.summary)


def _checked(
    samples: ArrayLike, rate_hz: float, array: Sensors, options: dict[str, Any]
) -> tuple[Array, Choices, float]:
    """The samples, the choices, and apart from those the offset, which a pushed stream lacks."""
    try:
        data = np.asarray(samples)
        named = isinstance(array, str | os.PathLike)
        sensors = array if named else matrix_geometry(np.asarray(array))[0]
    except (InputError, ValueError) as error:
        raise InputError(f"samples and array must be tables of numbers: {error}") from None
    if "sample_rate" in options:
        raise InputError("rate_hz gives the sample rate; leave out sample_rate")
    choices = Choices.of(options | {"array": sensors, "sample_rate": rate_hz}, "option")
    offset_s, choices.offset = choices.offset or 0.0, None
    if data.ndim != 2:
        raise InputError(f"samples must have the shape (time, channel), not {data.shape}")
    if rate_hz > 0 and not 0 <= offset_s * rate_hz < len(data):
        raise InputError(f"{len(data):,} samples hold nothing at the offset of {offset_s:g} s")
    return data, choices, offset_s


@contextlib.contextmanager
def _naming_keywords() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(without_flags(error, "option")) from None
