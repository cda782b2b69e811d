"""What the supervisor and the blocks' runners say to each other."""

import functools
from typing import Any, Literal

import msgpack
import msgspec

from ..transport.network import Network
from .budget import Meter


class _Message(msgspec.Struct, tag=True):
    pass


class Report(_Message):
    """A block's heartbeat. It may then be silent for `grace_s` without being taken for hung.

    `address` is where other hosts find its output.
    """

    meter: Meter
    phase: Literal["new", "starting", "ready", "done"]
    grace_s: float = 0.0
    address: str = ""


class Note(_Message):
    """A warning for the user."""

    text: str


class Failure(_Message):
    """A block has given up; `bad_input` if that is the user's to mend."""

    text: str
    bad_input: bool = False


class Order(_Message):
    """From the supervisor. `gone` names a block that has failed; `dead`, one that has ended.

    `sent` is how many frames the dead one is known to have sent. `at` gives a block's `address`.
    """

    what: Literal["go", "stop", "abort", "gone", "dead", "late", "at"]
    block: str = ""
    sent: int = 0
    address: str = ""


class Change(_Message):
    """New settings for a running block; `asker` routes the answer."""

    block: str
    settings: dict[str, Any]
    asker: bytes = b""


class Answer(_Message):
    """To a change: why it was refused, or nothing."""

    refusal: str = ""
    asker: bytes = b""


class Ticket(msgspec.Struct):
    """All that a worker is given: how to call the supervisor, for this launch of a process."""

    process: str
    number: int
    address: str
    network: Network


class Hello(_Message):
    """From a process that has started on a worker."""

    process: str
    number: int
    worker: str


class Jobs(_Message):
    """To such a process: its jobs, and their parcel."""

    packed: bytes


class Time(_Message):
    """Such a process's heartbeat, and the answer, which has the supervisor's clock."""

    now: float = 0.0


Message = Report | Note | Failure | Order | Change | Answer | Hello | Jobs | Time


def encode(message: object) -> bytes:
    """As msgpack. The name of a file need not be UTF-8, and arrives as it was."""
    try:
        return msgspec.msgpack.encode(message)
    except UnicodeError:
        plain = msgspec.to_builtins(message, builtin_types=[bytes])
        return bytes(msgpack.packb(plain, unicode_errors="surrogateescape"))


def decode(data: bytes, kind: Any = Message) -> Any:
    """What `encode` was given, checked against its type."""
    try:
        return _decoder(kind).decode(data)
    except (UnicodeError, msgspec.DecodeError) as error:
        if "utf-8" not in str(error).lower():
            raise
        plain = msgpack.unpackb(data, unicode_errors="surrogateescape", strict_map_key=False)
        return msgspec.convert(plain, kind)


@functools.cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind)
