"""Tuning a KrakenSDR, through Heimdall's control port."""

import contextlib
import socket
import struct

from rtfield.errors import InputError

LOWEST_HZ, HIGHEST_HZ = 24e6, 1766e6
"""The range of its R820T2 tuners."""
REPLY_S = 5.0
"""Heimdall answers between frames, which come every 0.44 s, but not while it changes its gains."""

_MESSAGE_BYTES = 128


def tune(host: str, port: int, carrier_hz: int) -> None:
    """Ask for a centre frequency, and wait until Heimdall has passed that on to the tuners."""
    try:
        with (
            socket.create_connection((host, port), REPLY_S) as line,
            line.makefile("rb") as replies,
        ):
            line.sendall(struct.pack("<4sQ", b"FREQ", carrier_hz).ljust(_MESSAGE_BYTES, b"\0"))
            reply = replies.read(_MESSAGE_BYTES)
            with contextlib.suppress(OSError):  # so that it listens for its next client
                line.sendall(b"EXIT".ljust(_MESSAGE_BYTES, b"\0"))
    except TimeoutError:
        cause = f"is silent for {REPLY_S:g} s; it takes one client, so stop Kraken's own software"
    except OSError as error:
        cause = f"fails ({error.strerror or error}); if it has another number, set control_port"
    else:
        if reply.startswith(b"FNSD"):
            return
        cause = f"refuses, with {reply[:4]!r}" if reply else "hangs up with no answer"
    raise InputError(
        f"cannot tune the KrakenSDR to {carrier_hz / 1e6:.10g} MHz: its control port, "
        f"{host}:{port}, {cause}"
    )
