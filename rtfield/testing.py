"""Trying a block on frames, with no sockets and no threads."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, RunError
from .flow import Block, Frame, Samples
from .flow.block import ports_of
from .flow.transport import wire

__all__ = ["chunked", "run_block"]


def chunked(data: ArrayLike, rate_hz: float, size: int = 1024, **fixed: Any) -> list[Samples]:
    """Samples (time, channel) as frames of `size`. `fixed` are other fields, such as positions."""
    values = np.asarray(data)
    return [
        Samples(data=values[start : start + size], start=start, rate_hz=rate_hz, **fixed)
        for start in range(0, len(values), size)
    ]


def run_block(block: Block, *inputs: Iterable[Frame]) -> list[Any]:
    """All that a block gives for these streams, one for each port, as in a replay.

    Frames pass through the wire format on the way in and out, so they are read-only here too, and
    one that could not travel is found out. The block's own errors are raised as they are.
    """
    ports = ports_of(type(block))
    if not len(ports.inputs) - len(ports.sequences) <= len(inputs) <= len(ports.inputs):
        raise InputError(
            f"{type(block).__name__} takes the streams ({', '.join(ports.inputs)}), "
            f"and {len(inputs)} were given"
        )
    streams = [list(_carried(frames)) for frames in inputs]
    sequences = [name in ports.sequences for name in ports.inputs]

    def results() -> Iterator[Frame]:
        prepared: list[object] = []
        time = 0.0
        for frames, fixed in _matched(streams, sequences, block.lookahead_s):
            if list(map(id, fixed)) != list(map(id, prepared)):
                block.prepare(*frames)
            prepared, time = fixed, frames[0].time if frames else 0.0
            yield from _checked(block.process(*frames), ports.output, time)
        yield from _checked(block.finish(), ports.output, time)

    try:
        block.start()
        return [frame for frame, _ in _carried(results())]
    finally:
        block.close()


Carried = tuple[Frame, object]
"""A frame, and an object that is the same while its fixed fields are."""


def _carried(frames: Iterable[Frame]) -> Iterator[Carried]:
    encoder, decoder = wire.Encoder(), wire.Decoder()
    for seq, frame in enumerate(frames):
        header, *buffers = encoder.encode(frame, {"seq": seq}).parts(with_stream=True)
        yield decoder.decode(wire.unpack(header), buffers), decoder.stream


def _matched(
    streams: list[list[Carried]], sequences: Sequence[bool], lookahead_s: float
) -> Iterator[tuple[list[Any], list[object]]]:
    """Each call's arguments, and their fixed fields. A source is called once, with none."""
    if not streams:
        yield [], []
        return
    taken = [0] * len(streams)
    for lead, fixed in streams[0]:
        frames: list[Any] = [lead]
        held = [fixed]
        for port, stream in enumerate(streams[1:], 1):
            before, reach = taken[port], lead.end + lookahead_s if sequences[port] else lead.time
            while taken[port] < len(stream) and stream[taken[port]][0].time <= reach + 1e-9:
                taken[port] += 1
            if sequences[port]:
                frames.append([frame for frame, _ in stream[before : taken[port]]])
            elif not stream:
                return
            else:
                frame, own = stream[max(taken[port] - 1, 0)]
                frames.append(frame)
                held.append(own)
        yield frames, held


def _checked(result: Any, kind: type[Frame] | None, time: float) -> Iterator[Frame]:
    several = hasattr(result, "__next__") or isinstance(result, list | tuple)
    for frame in result if several else [result]:
        if frame is None:
            continue
        if not (kind and isinstance(frame, kind)):
            promised = kind.__name__ if kind else "None"
            raise RunError(f"it gave {type(frame).__name__}, but is annotated to give {promised}")
        yield frame.following(frame, time=time) if math.isnan(frame.time) else frame
