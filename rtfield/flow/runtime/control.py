"""The control messages between the supervisor and the blocks' nodes."""

import functools
from typing import Any, Literal

import msgpack
import msgspec

from ..stepping.budget import Meter
from ..transport.network import Network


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
    """A block has failed for good. `bad_input` means that it raised `InputError`."""

    text: str
    bad_input: bool = False


class Order(_Message):
    """A command from the supervisor to a block.

    Attributes:
        what: `go` opens the stream, `stop` ends it in order, and `abort` ends it at once. `late`
            says that the graph is over its budget. The rest are news of another block: it has
            failed (`gone`), has ended (`dead`), or listens at a new address (`at`).
        block: That other block's name.
        sent: For `dead`, the number of frames that it is known to have sent.
        address: For `at`, its address.
    """

    what: Literal["go", "stop", "abort", "gone", "dead", "late", "at"]
    block: str = ""
    sent: int = 0
    address: str = ""


class Pace(_Message):
    """Whether paced recordings are paused, and how many steps have been asked for in all."""

    paused: bool = False
    steps: int = 0


class Change(_Message):
    """New settings for a running block; `asker` routes the answer."""

    block: str
    settings: dict[str, Any]
    asker: bytes = b""


class Answer(_Message):
    """The reply to a `Change`. `refusal` is empty if the settings were applied."""

    refusal: str = ""
    asker: bytes = b""


class Ticket(msgspec.Struct):
    """What a cluster worker needs to contact the supervisor. `number` tells launches apart."""

    process: str
    number: int
    address: str
    network: Network


class Hello(_Message):
    """A cluster process's first message, which asks for its jobs."""

    process: str
    number: int
    worker: str


class Jobs(_Message):
    """The reply to `Hello`: the encoded jobs, and the bundle of files that they need."""

    packed: bytes


class Time(_Message):
    """A cluster process's heartbeat. In the reply, `now` is the supervisor's clock."""

    now: float = 0.0


Message = Report | Note | Failure | Order | Pace | Change | Answer | Hello | Jobs | Time


def encode(message: object) -> bytes:
    """Encode as msgpack. File names that are not valid UTF-8 survive the round trip."""
    try:
        return msgspec.msgpack.encode(message)
    except UnicodeError:
        plain = msgspec.to_builtins(message, builtin_types=[bytes])
        return bytes(msgpack.packb(plain, unicode_errors="surrogateescape"))


def decode(data: bytes, kind: Any = Message) -> Any:
    """Decode a message from `encode`, and check it against the type `kind`."""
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
