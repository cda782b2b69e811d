"""What the columns of a table of readings mean."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from rtfield._io.table import NUMBER, tidy
from rtfield.errors import InputError

from .time_parts import CLOCK_PARTS, find_parts

_UNIT = r"(?:[\s_/(\[].*)?"
_NAMES = {
    "x": r"(?:pos(?:ition)?[ _.]?)?(?:x|east|easting|utm[ _]?[xe])",
    "y": r"(?:pos(?:ition)?[ _.]?)?(?:y|north|northing|utm[ _]?[yn])",
    "lon": r"lon|long|lng|longitude",
    "lat": r"lat|latitude",
    "time": r"t|ts|time|timestamp|datetime|date|day|epoch|seconds|step|datum|zeit|uhrzeit|fecha",
    "sensor": r"sensor|station|site|device|node|id|name|label",
    "value": r"v|val|value|reading|measurement|level",
    "height": r"z|depth|height|alt|altitude|tiefe|h[öo]he",
}
_ABOUT = re.compile(r"[ _](count|id|no|number|index|flag|error|quality|std|units?)$")
_NUMERIC = re.compile(r"[-+.,]*\d.*")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}(?!\d).*|\d{1,2}:\d\d.*")


@dataclass(frozen=True)
class Columns:
    """Where things are. A wide table has many `values`, each of a sensor or of a time.

    `parts` add to the `time`, or stand in for it. A `height` is not used.
    """

    headings: list[str]
    place: tuple[int, int] | None = None
    geographic: bool = False
    time: tuple[int, ...] = ()
    sensor: int | None = None
    values: tuple[int, ...] = ()
    by_time: bool = False
    parts: tuple[tuple[str, int], ...] = ()
    height: int | None = None


def key(name: str) -> str:
    """A heading or a sensor's name, as it is compared."""
    return " ".join(tidy(name).lstrip("# ").split())


@dataclass(frozen=True)
class Wanted:
    """What a table should hold: places alone, or readings, perhaps of sensors `named` elsewhere."""

    readings: bool = True
    named: Collection[str] = ()
    value: str | None = None
    time: str | None = None

    def columns(self, headings: Sequence[str], below: Sequence[Sequence[str]]) -> Columns | None:
        """Nothing, unless these are headings. `below` are the first rows."""
        names = [key(heading) for heading in headings]
        chosen = [names.index(key(n)) for n in [self.value] if n and key(n) in names]
        found = {
            what: [n for n, name in enumerate(names) if re.fullmatch(f"(?:{form}){_UNIT}", name)]
            for what, form in _NAMES.items()
        }
        found = {what: [n for n in held if n not in chosen] for what, held in found.items()}
        geographic = not (found["x"] and found["y"])
        xs, ys = (found[axis] for axis in (("lon", "lat") if geographic else "xy"))
        place = (_one(xs, headings), _one(ys, headings)) if xs and ys else None
        sensor = next(iter(found["sensor"]), None)
        wide = tuple(n for n, name in enumerate(names) if name in self.named)
        if not place and not (self.named and (wide or sensor is not None) and len(names) > 1):
            return None
        height = next(iter(found["height"]), None)
        if not self.readings:
            spare = (n for n in range(len(names)) if n not in (place or ()))
            sensor = next(spare, None) if sensor is None else sensor
            return Columns(list(headings), place, geographic, sensor=sensor, height=height)

        def filled(column: int, form: re.Pattern[str]) -> bool:
            cells = (tidy(row[column]).strip() for row in below if column < len(row))
            return any(form.fullmatch(cell) for cell in cells)

        taken = {n for what in ("x", "y", "lon", "lat", "sensor") for n in found[what]}
        spare_columns = [n for n, name in enumerate(names) if name and n not in taken]
        dates = [n for n in spare_columns if filled(n, _DATE)]
        free = [n for n in spare_columns if n not in (*wide, *chosen)]
        every = parts = {} if self.time else find_parts(names, below, free)
        if len(parts) < 2 and "hour" not in parts:  # a lone year may be when a well was drilled
            every = parts = {}
        time = [n for n in found["time"] if n not in (*wide, *parts.values())]
        if len(time) > 1 and "t" in (names[n].split(" ")[0] for n in time):  # a temperature
            time = [n for n in time if names[n].split(" ")[0] != "t"]
        time = self._named(self.time, headings) or time or dates[:2]
        if len(time) > 1 and not (len(time) == 2 and set(time) <= set(dates)):
            _one(time, headings, "; name one with --set input.time=NAME")
        if time and parts:
            parts = _beside(parts, [row[n] for row in below for n in time if n < len(row)])
        rest = [n for n in spare_columns if n not in (*time, *every.values())]
        timed = tuple(parts.items())
        if not place and wide and sensor is None:
            time = time or [0][: 0 not in wide and not parts]
            for unknown in (n for n in rest if n not in (*wide, *time) and filled(n, _NUMERIC)):
                raise InputError(f"the sensor {headings[unknown]!r} has no place in --sensors")
            return Columns(list(headings), time=tuple(time), values=wide, parts=timed)
        times = all(_DATE.fullmatch(names[n]) or NUMBER.fullmatch(names[n]) for n in rest)
        if rest and times and not (time or parts or self.value):
            return Columns(list(headings), place, geographic, (), sensor, tuple(rest), by_time=True)
        # A count of readings, their times and a wind's two parts have such names too.
        usual = [n for n in found["value"] if n in rest and not _ABOUT.search(names[n])]
        usual = [n for n in usual if not (names[n][0] == "v" and "u" + names[n][1:] in names)]
        numeric = rest if len(rest) == 1 else [n for n in rest if filled(n, _NUMERIC)]
        if not (values := self._named(self.value, headings) or usual or numeric):
            raise InputError(f"it has no column of values, only {', '.join(headings)[:200]}")
        value = _one(values, headings, "; name one with --value")
        height = None if height == value else height
        return Columns(
            list(headings), place, geographic, tuple(time), sensor, (value,), False, timed, height
        )

    def unheaded(self, cells: Sequence[str]) -> Columns | None:
        """Rows without headings are x, y; or x, y, value; or time, x, y, value."""
        cells = [tidy(cell).strip() for cell in cells]
        timed = self.readings and len(cells) == 4
        if timed and not (_DATE.fullmatch(cells[0]) or NUMBER.fullmatch(cells[0])):
            return None
        if len(cells) - timed != 2 + self.readings or not all(map(NUMBER.fullmatch, cells[timed:])):
            return None
        headings = ["time"] * timed + ["x", "y", "value"][: 2 + self.readings]
        return self.columns(headings, []) if self.value is None and self.time is None else None

    def _named(self, name: str | None, headings: Sequence[str]) -> list[int]:
        found = [n for n, heading in enumerate(headings) if name and key(heading) == key(name)]
        if name and not found:
            raise InputError(f"it has no column {name!r}, only {', '.join(headings)[:200]}")
        return found


def _beside(parts: dict[str, int], stamps: list[str]) -> dict[str, int]:
    """The parts that add to a column of times with these first `stamps`, and do not repeat it."""
    clock = {part: column for part, column in parts.items() if part in CLOCK_PARTS}
    stamps = [stamp.strip() for stamp in stamps if stamp.strip()]
    if all(re.match(r"\d\d?:", stamp) for stamp in stamps):
        return {part: column for part, column in parts.items() if part not in clock}
    if all(re.fullmatch(r"\d{1,4}([.,]\d*)?", s) for s in stamps) and {"month", "day"} <= {*parts}:
        raise InputError("it is unclear what the time beside its dates counts; write it as 13:30")
    bare = all(":" not in s and (not NUMBER.fullmatch(s) or len(s) == 8) for s in stamps)
    return clock if bare else {}


def _one(columns: Sequence[int], headings: Sequence[str], cure: str = "") -> int:
    if len(columns) > 1:
        listed = ", ".join(repr(headings[n]) for n in columns[:8])
        raise InputError(f"it is unclear which of the columns {listed} is meant{cure}")
    return columns[0]
