"""The recording format: an MCAP file in which each message is one frame's wire message."""

import time
from typing import BinaryIO

import msgpack
from mcap.writer import CompressionType, IndexType, Writer

from rtfield.errors import InputError

from ..frames.base import Frame
from ..frames.samples import Samples
from . import wire

VERSION = 1
METADATA = "rtfield"


class McapWriter:
    """Appends frames, unchunked and unindexed, so that a crash loses only the file's footer."""

    def __init__(self, file: BinaryIO, first: Frame) -> None:
        self._encoder = wire.Encoder()
        self._stream: wire.Header | None = None
        self._epoch = time.time() - time.monotonic()
        self._writer = Writer(
            file, compression=CompressionType.NONE, index_types=IndexType.NONE, use_chunking=False
        )
        self._writer.start()
        self._writer.add_metadata(METADATA, {"version": str(VERSION)})
        self._channel = self._writer.register_channel(type(first).__name__, "msgpack", schema_id=0)

    def write(self, frame: Frame) -> None:
        """Append a frame with its stream's fixed fields, so that each message can be read alone.

        Fields that hold a table of responses are written only when they change.
        """
        packet = self._encoder.encode(frame)
        repeated = packet.stream is self._stream and wire.has_table(frame)
        data, self._stream = msgpack.packb(packet.parts(not repeated)), packet.stream
        logged_s = self._epoch + frame.captured
        if isinstance(frame, Samples):  # for a replayed file, `captured` is only when it was read
            logged_s = (frame.epoch_s or 0.0) + frame.end
        nanoseconds = min(max(round(1e9 * logged_s), 0), (1 << 63) - 1)
        self._writer.add_message(
            self._channel, nanoseconds, data, nanoseconds, frame.seq % (1 << 32)
        )
        self._writer.flush()  # type: ignore[no-untyped-call]

    def finish(self) -> None:
        """Write the footer."""
        self._writer.finish()  # type: ignore[no-untyped-call]


def check_version(name: str, metadata: dict[str, str]) -> None:
    """Refuse a recording from a later release."""
    if metadata.get("version") != str(VERSION):
        raise InputError(
            f"{name} is a recording of version {metadata.get('version')}, "
            f"and this release reads version {VERSION}; upgrade rtfield"
        )


def decode(data: bytes, decoder: wire.Decoder) -> Frame:
    """The frame in one MCAP message."""
    try:
        header, *buffers = msgpack.unpackb(data)
        return decoder.decode(wire.unpack(header), buffers)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise wire.WireError(str(error)) from None
