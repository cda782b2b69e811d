"""Sinks that give sources as text: JSON lines, CSV, and ODAS's tracks."""

import json
from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar

from rtfield.flow import REQUIRED, Block, Sources, reports, setting

from ._destinations import destination

_PATIENCE_S = 10.0
"""How long a run that is not live waits for a listener that has stopped reading."""
_COLUMNS = "time,id,azimuth_deg,elevation_deg,x,y,z,x_m,y_m,z_m,power,power_low,power_high,gap"


class TextSink(Block, ABC):
    """Never holds up a live run, and says how many results its listener missed."""

    to: str = setting(REQUIRED, "a file, a named pipe, or tcp://HOST:PORT to connect to", file=True)
    overwrite: bool = setting(False, "whether to replace a file that is there")
    queue_ms: float = 10_000.0

    restartable = False
    fixed_settings: ClassVar[tuple[str, ...]] = ("to", "overwrite")

    _destination = None

    @abstractmethod
    def _text(self, frame: Sources) -> str: ...

    def start(self) -> None:
        """Check the file, or try the listener."""
        patience_s = 0.0 if self.paced else _PATIENCE_S
        self._destination = destination(self.to, self.overwrite, patience_s)
        self._missed, self._reached = 0, True

    def _files_written(self) -> list[Path]:
        return [] if "://" in self.to else [Path(self.to)]

    def gauges(self) -> dict[str, int]:
        """How many results no listener took."""
        return {"undelivered": self._missed}

    def process(self, sources: Sources) -> None:
        """Send one time's sources."""
        self._send(self._text(sources))

    def _send(self, text: str) -> None:
        assert self._destination is not None
        reached = self._destination.send(text)
        if self._reached and not reached:
            state = "is not reading" if self._destination.connected else "is not there"
            self.warn(f"the listener at {self.to} {state}; results go to it again when it is")
        self._missed, self._reached = self._missed + (not reached), reached

    def finish(self) -> None:
        """Warn of any results that were not delivered."""
        if self._missed:
            self.warn_of_loss(f"{self._missed:,} results did not reach {self.to}")

    def close(self) -> None:
        """Close the file or the connection."""
        if self._destination is not None:
            self._destination.close()


class JsonLines(TextSink):
    """Write one JSON object a line, as `--json` prints the sources."""

    def _text(self, frame: Sources) -> str:
        return json.dumps(reports.sources_line(frame)) + "\n"


class Csv(TextSink):
    """Write one row for each source at each time, with `utc` and bearings if they are known."""

    def start(self) -> None:
        """The columns are not known before the first frame."""
        super().start()
        self._extras: list[str] | None = None

    def _text(self, frame: Sources) -> str:
        if self._extras is None and self._destination:
            self._extras = reports.world_fields(frame)
            self._destination.open_with(",".join([_COLUMNS, *self._extras]) + "\n")
        when = reports.utc_field(frame)
        rows = (
            [
                round(frame.time, 6),
                *(source[key] for key in ("id", "azimuth_deg", "elevation_deg")),
                *source["direction"],
                *source.get("position_m", [""] * 3),
                source["power"],
                *source["power_interval"],
                int(frame.gap),
                *((source | when).get(name) for name in self._extras or ()),
            ]
            for source in map(reports.source_object, frame.sources)
        )
        return "".join(",".join("" if x is None else str(x) for x in row) + "\n" for row in rows)


class Odas(TextSink):
    """Send tracks in ODAS's JSON, to a program that listens for ODAS."""

    slots: int = setting(4, "tracks in a message; id 0 is an empty one", least=1, most=64)
    hop_s: float = setting(0.008, "the unit of timeStamp: ODAS's hop", above=0)

    _ids: tuple[int, ...] = ()

    def _text(self, frame: Sources) -> str:
        """A track keeps its slot. The lines break as ODAS's do, since its clients split on that."""
        heard = {source.id or -n: source for n, source in enumerate(frame.sources, 1)}
        new = (number for number in heard if number not in self._ids)
        held = (self._ids + (0,) * self.slots)[: self.slots]
        self._ids = tuple(number if number in heard else next(new, 0) for number in held)
        entries = []
        for number in self._ids:
            x, y, z = heard[number].direction if number else (0, 0, 0)
            entries.append(
                f'        {{ "id": {abs(number)}, "tag": "{"dynamic" * bool(number)}", '
                f'"x": {x:.3f}, "y": {y:.3f}, "z": {z:.3f}, "activity": {bool(number):.3f} }}'
            )
        stamp, listed = max(round(frame.time / self.hop_s), 1), ",\n".join(entries)
        return f'{{\n    "timeStamp": {stamp},\n    "src": [\n{listed}\n    ]\n}}\n'
