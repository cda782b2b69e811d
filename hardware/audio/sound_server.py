"""How a sound server changes an array's channels, on an ALSA device that is not `hw:`.

Such a device claims any number of channels, and PulseAudio or PipeWire makes them from the real
ones by their loudspeaker positions. So they may be in another order, mixed, or made up.
"""

import contextlib
import os
import re
import subprocess
from dataclasses import dataclass
from typing import Any

from rtfield.errors import InputError

MADE_UP_FROM = 32
"""A device that claims this many channels or more will make up any number that is asked for."""

_SERVER_DEVICES = ("default", "pulse", "pipewire")
_POSITIONS = "front-left front-right rear-left rear-right front-center lfe side-left side-right"
_CURE = "choose the array's hw: device from `rtfield devices`, or pipe `parec --no-remix` in"


def is_indirect(device: dict[str, Any]) -> bool:
    """Whether a plug-in or a sound server may change its channels."""
    return "Pulse" in device["host"] or (device["host"] == "ALSA" and "(hw:" not in device["name"])


def direct_device(devices: list[dict[str, Any]], channels: int) -> str | None:
    """The name of the only `hw:` device with this many `channels`, if they are more than 2."""
    names = [d["name"] for d in devices if "(hw:" in d["name"] and d["channels"] == channels]
    return names[0] if len(names) == 1 and channels > 2 else None


def caution(device: str) -> str:
    """The warning for a device whose channels cannot be checked."""
    return f"{device} is no hardware device, so its channels may be reordered or made up; {_CURE}"


@dataclass(frozen=True)
class ServerSource:
    """A sound server's input, with the loudspeaker position of each of its channels."""

    name: str
    positions: list[str]

    @classmethod
    def behind(cls, device: dict[str, Any]) -> "ServerSource | None":
        """The server's input that an ALSA `device` records from, if `pactl` can tell."""
        if device["name"] not in _SERVER_DEVICES:
            return None
        default = re.search(r"^Default Source: (.*)", _pactl("info"), re.MULTILINE)
        name = os.environ.get("PULSE_SOURCE") or (default[1] if default else "")
        listed = re.findall(
            r"^\tName: (.*?)\n.*?^\tChannel Map: (.*?)\n", _pactl("list", "sources"), re.M | re.S
        )
        return next((cls(name, each.split(",")) for own, each in listed if own == name), None)

    def order(self, device: str) -> list[int]:
        """The index of each of the source's channels in a stream with the same channel count."""
        count = len(self.positions)
        named = max(n for n in (0, 2, 4, 5, 6, 8) if n <= count)  # ALSA's usual layouts
        given = _POSITIONS.split()[:named] + [f"aux{n}" for n in range(count - named)]
        if count == 1:
            return [0]
        if sorted(given) != sorted(self.positions):
            raise InputError(
                f"{device} goes through the sound server, which would mix the {count} channels of "
                f"{self.name} with each other; {_CURE}"
            )
        return [given.index(position) for position in self.positions]


def _pactl(*words: str) -> str:
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        plain = os.environ | {"LC_ALL": "C"}
        done = subprocess.run(["pactl", *words], capture_output=True, timeout=3, env=plain)
        return done.stdout.decode(errors="replace")
    return ""
