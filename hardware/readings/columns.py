"""What the columns of a table of readings mean."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from rtfield._io.table import NUMBER, tidy
from rtfield.errors import InputError

from .time_columns import DATE, Sample, Timing, find_timing

_UNIT = r"(?:[\s_/(\[].*)?"
_NAMES = {
    "x": r"(?:pos(?:ition)?[ _.]?)?(?:x|east|easting|utm[ _]?[xe])",
    "y": r"(?:pos(?:ition)?[ _.]?)?(?:y|north|northing|utm[ _]?[yn])",
    "lon": r"lon|long|lng|longitude",
    "lat": r"lat|latitude",
    "time": r"t|ts|time|timestamp|datetime|date|day|epoch|seconds|step|datum|zeit|uhrzeit|fecha",
    "sensor": r"sensor|station|site|device|node|id|name|label",
    "value": r"v|val|value|reading|measurement|level",
    "height": r"z|(?:\w+[ _])?(?:depth|height|alt|altitude|elev|elevation)|tiefe|h[öo]e?he|altura"
    r"|altitud|profundidad|profondeur|level|lev|layer|floor",
}
_METADATA = re.compile(
    r"(?:[^(\[]*[ _])?(?:count|id|no|nr|num|number|index|idx|flags?|err|error|quality|qc"
    r"|status|std|sd|sigma|uncertainty|accuracy|units?|bat|batt|battery|supply|n)\.?"
    r"(?:[ _]?[(\[].*|_v)?|.*#"
)
"""Headings of columns that describe a reading or its sensor, such as a flag or a battery level."""
_PLAINLY_VALUE = re.compile(r"(?:val|value)(?:[\s_/(\[].*)?|(?:reading|measurement)(?: ?[(\[/].*)?")
_NUMERIC = re.compile(r"[-+.,]*\d.*")

Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Columns:
    """What each column of a table holds, by index.

    A wide table has many `values`: one for each sensor or, if `by_time`, for each time. `parts`,
    such as a year or an hour, add to the `time` or stand in for it, and `half` says AM or PM.
    `labels` name a row's place. A `height` and the `doubted` columns, which might be times, are
    only warned of.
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
    half: int | None = None
    doubted: tuple[int, ...] = ()
    labels: tuple[int, ...] = ()


def is_time(heading: str) -> bool:
    """Whether a heading is a usual one for dates or for times of day."""
    return bool(re.fullmatch(f"(?:{_NAMES['time']}|hour|hora|heure){_UNIT}", key(heading)))


def key(name: str) -> str:
    """A heading or a sensor's name in the form that is compared: lower case, single spaces."""
    return " ".join(tidy(name).lstrip("# ").split())


@dataclass(frozen=True)
class Wanted:
    """What a table should hold: places alone, or readings, perhaps of sensors `named` elsewhere."""

    readings: bool = True
    named: Collection[str] = ()
    value: str | None = None
    time: str | None = None

    def columns(
        self,
        headings: Sequence[str],
        below: Rows,
        more: Callable[[], Rows] | None = None,
        units: Sequence[str] = (),
    ) -> Columns | None:
        """Work out what each column holds; None if `headings` are not this table's headings.

        `below` are the first rows of data, `more` returns a larger sample of them, and `units` is
        any row of units.
        """
        names = [key(heading) for heading in headings]
        chosen = [names.index(key(n)) for n in [self.value] if n and key(n) in names]
        found = {
            what: [n for n, name in enumerate(names) if re.fullmatch(f"(?:{form}){_UNIT}", name)]
            for what, form in _NAMES.items()
        }
        found = {what: [n for n in held if n not in chosen] for what, held in found.items()}
        geographic = not (found["x"] and found["y"])
        xs, ys = (found[axis] for axis in (("lon", "lat") if geographic else "xy"))
        place = (_only_column(xs, headings), _only_column(ys, headings)) if xs and ys else None
        sensor = next(iter(found["sensor"]), None)
        wide = tuple(n for n, name in enumerate(names) if name in self.named)
        if not place and not (self.named and (wide or sensor is not None) and len(names) > 1):
            return None
        heights = found["height"]
        if not self.readings:
            spare = (n for n in range(len(names)) if n not in (place or ()))
            sensor = next(spare, None) if sensor is None else sensor
            height = next(iter(heights), None)
            return Columns(list(headings), place, geographic, sensor=sensor, height=height)

        where = place or (() if sensor is None else (sensor,))
        sample = Sample(with_units(headings, units), names, more() if more else below, where)
        taken = {n for what in ("x", "y", "lon", "lat", "sensor") for n in found[what]}
        spare_columns = [n for n, name in enumerate(names) if name and n not in taken]
        free = [n for n in spare_columns if n not in (*wide, *chosen)]
        if told := tuple(self._named(self.time, headings)[:1]):
            timing = Timing(told, used=told)
        else:
            named = [n for n in found["time"] if n not in wide]
            timing = find_timing(sample, named, free, bool(chosen or wide))
        rest = [n for n in spare_columns if n not in timing.used]
        columns = Columns(
            list(headings),
            time=timing.stamps,
            parts=timing.parts,
            half=timing.half,
            labels=tuple(found["sensor"]),
        )
        if not place and wide and sensor is None:
            time = timing.stamps or (0,)[: 0 not in wide and not timing.parts]
            for n in (n for n in rest if n not in (*wide, *time) and sample.holds(n, _NUMERIC)):
                raise InputError(f"the sensor {headings[n]!r} has no place in --sensors")
            return replace(columns, time=time, values=wide)
        columns = replace(columns, place=place, geographic=geographic, sensor=sensor)
        times = all(DATE.fullmatch(names[n]) or NUMBER.fullmatch(names[n]) for n in rest)
        if rest and times and not (timing.used or self.value):
            return replace(columns, values=tuple(rest), by_time=True)
        values = self._named(self.value, headings) or _values(sample, rest, found["value"], heights)
        if not values:
            raise InputError(f"it has no column of values, only {', '.join(headings)[:200]}")
        value = _only_column(values, headings, "; name one with --value")
        # Of several, the first that varies: a mast's height may stand beside the ground's.
        heights = sorted((n for n in heights if n != value), key=lambda n: sample.count(n) < 2)
        doubted = tuple(n for n in timing.doubted if n != value)
        return replace(columns, values=(value,), height=next(iter(heights), None), doubted=doubted)

    def unheaded(self, cells: Sequence[str]) -> Columns | None:
        """Rows without headings are x, y; or x, y, value; or time, x, y, value."""
        cells = [tidy(cell).strip() for cell in cells]
        timed = self.readings and len(cells) == 4
        if timed and not (DATE.fullmatch(cells[0]) or NUMBER.fullmatch(cells[0])):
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


def with_units(headings: Sequence[str], units: Sequence[str]) -> list[str]:
    """Each heading with its cell of a row of units, as in `time (ms)`."""
    pairs = zip(headings, [*units, *[""] * len(headings)], strict=False)
    return [
        f"{name.strip()} ({unit.strip(' ()[]')})" if unit else name.strip() for name, unit in pairs
    ]


def _values(sample: Sample, rest: list[int], usual: list[int], heights: list[int]) -> list[int]:
    """The columns that may hold the readings, among the `rest`."""
    names = sample.names
    numeric = rest if len(rest) == 1 else [n for n in rest if sample.holds(n, _NUMERIC)]
    # A count of readings, a battery's voltage and a wind's two parts have such names too.
    usual = [n for n in usual if n in rest and not _METADATA.fullmatch(names[n])]
    usual = [n for n in usual if not (names[n][0] == "v" and "u" + names[n][1:] in names)]
    usual = [n for n in usual if n not in heights or names[n].startswith("level")]

    def counts(column: int) -> bool:
        cells = sample.cells(column)
        runs = ([str(first + n) for n in range(len(cells))] for first in (0, 1))
        return len(cells) > 2 and cells in runs and not names[column].startswith("val")

    if plain := [n for n in usual if _PLAINLY_VALUE.fullmatch(names[n]) and not counts(n)]:
        return plain
    # A name such as V or level wins only where no other quantity is measured.
    rivals = [
        n for n in numeric if n not in (*usual, *heights) and not _METADATA.fullmatch(names[n])
    ]
    return usual if usual and not rivals else numeric


def _only_column(columns: Sequence[int], headings: Sequence[str], cure: str = "") -> int:
    if len(columns) > 1:
        listed = ", ".join(repr(headings[n]) for n in columns[:8])
        raise InputError(f"it is unclear which of the columns {listed} is meant{cure}")
    return columns[0]
