"""What the setting `array` can name: a preset, a geometry file, or the positions themselves."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

from rtfield._io.text import read_text
from rtfield._types import Array
from rtfield.array import Ambisonics, ArrayModel, Layout, RigidSphere
from rtfield.array.defaults import likely_unit
from rtfield.array.model.geometry import MAX_SENSORS
from rtfield.array.responses.ambisonics import channel_counts
from rtfield.array.responses.plain_data import plain
from rtfield.errors import InputError
from rtfield.flow.block import nearest

from ..matlab import MatlabFile
from ..paths import existing, mapped_npy
from .geometry_file import matrix_geometry, read_geometry
from .odas_config import is_odas_config, read_odas_config
from .shapes import SHAPES
from .sofa import read_sofa

ArraySetting = str | list[list[float]]
ModelSetting = Literal["free-field", "rigid-sphere"]
AMBISONICS = ("ambix", "fuma")


@dataclass(frozen=True, eq=False)
class SensorArray:
    """Positions (L, 3) in metres. A device that sends `stream_channels` has them at `channels`.

    Its `processed_channels` carry a signal too, and its `reference_channels` what it plays. `speed`
    is that of the waves, and `facing` the direction in which the sensors look, if the file says.
    `remarks` are on how it was read. `model` is None in free field. `heading_deg` and `site` are
    as in a frame, if the file says.
    """

    name: str
    positions: Array
    title: str = ""
    origin: str = ""
    note: str = ""
    rate_hz: float | None = None
    stream_channels: int | None = None
    channels: list[int] | None = None
    format: str | None = None
    seen_from: str = ""
    processed_channels: Sequence[int] = ()
    speed: float | None = None
    facing: tuple[float, float, float] | None = None
    remarks: tuple[str, ...] = ()
    reference_channels: Sequence[int] = ()
    model: ArrayModel | None = None
    heading_deg: float | None = None
    site: tuple[float, float] | None = None


@cache
def presets() -> dict[str, SensorArray]:
    """The arrays that are known by name."""
    tables = tomllib.loads(Path(__file__).with_name("presets.toml").read_text("utf-8"))
    known = {}
    for name, table in tables.items():
        positions, model = np.array(table.pop("positions_mm")) / 1000, table.pop("model", None)
        known[name] = with_model(SensorArray(name, positions, **table), model)
    return known


def with_model(array: SensorArray, model: ModelSetting | None) -> SensorArray:
    """The same sensors under another `model`, if one is named."""
    if model is None:
        return array
    try:
        sensors = RigidSphere(array.positions) if model == "rigid-sphere" else array.positions
        return replace(array, model=Layout(sensors).model)
    except InputError as error:
        raise InputError(f"{array.name} cannot have the --model {model}: {error}") from None


def _ambisonics(name: str, channels: int) -> SensorArray:
    model = Ambisonics(channels, "ambix" if name == "ambix" else "fuma")
    note = "The order follows from the input's number of channels."
    return SensorArray(name, model.positions, "Ambisonics", note=note, model=model)


def sized(source: str, available: int, array: SensorArray, chosen: list[int] | None) -> SensorArray:
    """The `array`; or if it is Ambisonics, that of the order which `available` channels have.

    Channels that are `chosen` in rising order from a whole set's first keep their meaning.
    Otherwise they are themselves the set.
    """
    if not isinstance(array.model, Ambisonics):
        return array
    counts = channel_counts(array.name)
    among = not chosen or (available in counts and chosen[0] == 0 and chosen == sorted(chosen))
    if (count := available if among or not chosen else len(chosen)) not in counts:
        if available in counts:
            return _ambisonics(array.name, available)
        raise InputError(
            f"{source} gives {count} channel{'s' * (count != 1)}, but {array.name} has "
            f"{', '.join(map(str, counts[:9]))}; choose a whole set with --channels"
        )
    return _ambisonics(array.name, count)


def preset_named(name: str) -> SensorArray | None:
    """The preset that `name` means, if any. A file of that name comes first."""
    preset = presets().get(name.lower().replace("_", "-"))
    return None if preset is None or Path(name).is_file() else preset


def load_array(array: ArraySetting) -> SensorArray:
    """The array that a preset's name, a file or a list of positions describes."""
    if not isinstance(array, str):
        if any(len(row) != 3 for row in array):
            raise InputError("each position of the array needs three numbers: x, y and z")
        return SensorArray("the array", Layout(array).positions)
    if preset := preset_named(array):
        return preset
    path, name = Path(array), array.lower().replace("_", "-")
    if name in AMBISONICS and not path.is_file():
        return _ambisonics(name, 4)
    kind, colon, numbers = name.strip().partition(":")
    if (shape := SHAPES.get(kind)) and not path.is_file():
        return SensorArray(array, shape.positions(kind, numbers), shape.title, shape.origin)
    sized_preset = colon and len(kind) > 1 and path.suffix[1:].isdecimal()
    if not path.exists() and len(path.parts) <= 1 and (sized_preset or not path.suffix):
        cure = nearest(kind, [*presets(), *SHAPES, *AMBISONICS])
        raise InputError(f"there is no array preset or file {array!r}; {cure}")
    content: Path | Array | str
    if path.suffix.lower() == ".sofa":
        content = existing(array)
    else:
        content = _matrix_in(path) if path.suffix.lower() in (".npy", ".mat") else read_text(path)
    try:
        fields: dict[str, Any] = {}
        remarks: tuple[str, ...] = ()
        positions: Array | ArrayModel
        if isinstance(content, Path):
            positions, remarks = read_sofa(content)
        elif not isinstance(content, str):
            positions, remarks = matrix_geometry(content)
        elif is_odas_config(content):
            positions = (fields := read_odas_config(content)).pop("positions")
        else:
            positions, remarks, fields = read_geometry(content)
        if remarks:
            fields["remarks"] = tuple(f"{path.name}: {remark}" for remark in remarks)
        layout = Layout(positions)
        return SensorArray(path.name, layout.positions, model=layout.model, **fields)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _matrix_in(path: Path) -> Array:
    if existing(str(path)).suffix.lower() == ".npy":
        return mapped_npy(path)
    file = MatlabFile(path)
    shapes = {n: sorted(shape) for n, shape in file.shapes.items() if len(shape) == 2}
    fitting = [n for n, (short, long) in shapes.items() if short in (2, 3) and long <= MAX_SENSORS]
    fitting = fitting or [
        n for n, (short, long) in shapes.items() if short == 4 <= long <= MAX_SENSORS
    ]
    if len(fitting) != 1:
        raise InputError(f"{path.name} must hold one matrix of positions, but has {file.listing}")
    return file.load(fitting[0])


def doubt_about(sensors: Array | ArrayModel, speed: float, frequency_hz: float, audio: bool) -> str:
    """A warning if the positions seem not to be in metres; else empty.

    The array's size is judged against the wavelength, `speed` (m/s) over `frequency_hz`.
    """
    layout = Layout(sensors)
    if not (unit := likely_unit(layout, frequency_hz, speed, audio)):
        return ""
    return (
        f"the array is {layout.aperture:.3g} m across; if its positions are in {unit}, "
        f'head their columns "x ({unit})" and so on'
    )


def all_channels(available: int, array: SensorArray, chosen: list[int]) -> list[int] | None:
    """The whole array's channels, in its order, if `chosen` leaves some out; else None.

    `available` is the number of channels in the stream.
    """
    whole = array.channels if array.channels and available == array.stream_channels else None
    whole = whole or list(range(available))
    return whole if len(whole) == len(array.positions) and {*chosen} < {*whole} else None


def fields_of(array: SensorArray, rows: list[int] | None = None) -> dict[str, Any]:
    """The fields of a frame that describe the sensors at `rows`, by default all."""
    model = plain(array.model) if array.model else {"model": None, "model_values": None}
    fields = {"positions": array.positions, **model}
    if rows is None:
        return fields
    if array.model is None:
        Layout(array.positions[rows])  # to refuse too few
    elif len(rows) < 2:
        raise InputError(f"an array has 2 to {MAX_SENSORS} sensors, not {len(rows)}")
    return {
        n: value[rows] if isinstance(value, np.ndarray) else value for n, value in fields.items()
    }


def rows_of(available: int, array: SensorArray, picked: list[int]) -> list[int] | None:
    """Which of the array's sensors are on the `picked` channels; None if all are, in order."""
    whole = all_channels(available, array, picked)
    return whole and [whole.index(channel) for channel in picked]


def pick_channels(
    source: str, available: int, array: SensorArray | None, chosen: list[int] | None
) -> list[int]:
    """Which of a stream's `available` channels are the array's sensors, in its order.

    `chosen` is the user's `--channels`, if any. `source` names the stream in errors.
    """
    if chosen is not None:
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError(f"channels must name each channel once, not {chosen}")
        if max(chosen) >= available:
            raise InputError(
                f"{source} has {available} channels, and none is number {max(chosen)}; "
                f"pass --channels from 0 to {available - 1}"
            )
        if (
            array
            and len(chosen) != len(array.positions)
            and not all_channels(available, array, chosen)
        ):
            count = len(array.positions)
            raise InputError(
                f"{len(chosen)} channels are chosen but {array.name} has {count} positions; "
                f"--channels lists their numbers, as in 0-{count - 1}"
            )
        return chosen
    if array and array.channels and available == array.stream_channels:
        return array.channels
    if array is None or len(array.positions) == available:
        return list(range(available))
    count = len(array.positions)
    cure = f"choose {count} with --channels"
    if available < count:
        cure = f"is it the right array? If so, pass an --array of the {available} that are wired"
    raise InputError(
        f"{source} has {available} channel{'s' * (available != 1)} but {array.name} has "
        f"{count} positions; {cure}"
    )
