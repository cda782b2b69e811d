"""FDSN StationXML: where each channel's sensor stood, when, and how sensitive it was."""

import io
import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtfield._extras import need
from rtfield._io.text import encoding_of
from rtfield.array import Layout
from rtfield.array.model.earth import X_EAST_DEG
from rtfield.errors import InputError

from .tables.geographic_columns import about_their_centre

MAX_BYTES = 64 << 20

_NANOMETRES = {"M": 1e9, "CM": 1e7, "MM": 1e6, "UM": 1e3, "NM": 1.0}
_PASCALS = {"PA": 1.0, "PASCAL": 1.0, "PASCALS": 1.0, "HPA": 100.0, "MBAR": 100.0, "KPA": 1e3}


@dataclass(frozen=True)
class Epoch:
    """One channel, or a station that lists none, between two POSIX times.

    `codes` are its network, station, location and channel; a station has only the first two.
    `place` is its latitude, longitude and height. A count is `scale` of the `unit`, such as nm/s or
    Pa, or `scale` is 0 if that is unknown. `sign` is -1 if the counts fall as the ground rises.
    """

    codes: tuple[str, ...]
    place: tuple[float, float, float]
    begin_s: float = -math.inf
    end_s: float = math.inf
    scale: float = 0.0
    unit: str = ""
    sign: int = 1
    upright: bool = False


def is_station_xml(path: Path) -> bool:
    """Whether a file begins as StationXML does."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError:
        return False
    return "FDSNStationXML" in start.decode(encoding_of(start), "replace")


def read_epochs(path: Path) -> list[Epoch]:
    """Every epoch in the file, in its order."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{path.name} is over {MAX_BYTES >> 20} MB; save it with the array's stations alone"
        )
    content = path.read_bytes()
    if "<!DOCTYPE" in content.decode(encoding_of(content[:4]), "replace"):
        raise InputError(f"{path.name} has a DOCTYPE, which StationXML does not use; remove it")
    with warnings.catch_warnings(action="ignore"):
        obspy = need("obspy", "seismic", "reading StationXML")
        try:
            networks = obspy.read_inventory(io.BytesIO(content), format="STATIONXML")
        except Exception as error:  # ObsPy passes on whatever its parser meets
            lacking = isinstance(error, TypeError) and "NoneType" in str(error)
            reason = "a station lacks its latitude, longitude or elevation" if lacking else error
            raise InputError(f"{path.name} is damaged, or no StationXML: {reason}") from None
    epochs = []
    for network in networks:
        for station in network:
            codes = network.code.strip().upper(), station.code.strip().upper()
            epochs += [_of_channel(codes, channel) for channel in station]
            epochs += [] if len(station) else [Epoch(codes, *_where_and_when(station))]
    if not epochs:
        raise InputError(f"{path.name} lists no station; ask its source for the level 'channel'")
    return epochs


def station_array(path: Path) -> dict[str, Any]:
    """The fields of a `SensorArray` with one sensor for each station and location, in order."""
    places = {epoch.codes[:3]: epoch.place for epoch in read_epochs(path)}
    return placed([*places.values()], path.name) | {"labels": tuple(places)}


def placed(places: list[tuple[float, float, float]], name: str) -> dict[str, Any]:
    """The fields of a `SensorArray` at these latitudes, longitudes and heights."""
    positions, site = about_their_centre(np.array(places))
    try:
        return {"positions": Layout(positions).positions, "site": site, "heading_deg": X_EAST_DEG}
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _where_and_when(node: Any) -> tuple[tuple[float, float, float], float, float]:
    place = float(node.latitude), float(node.longitude), float(node.elevation)
    begin_s = -math.inf if node.start_date is None else node.start_date.timestamp
    return place, begin_s, math.inf if node.end_date is None else node.end_date.timestamp


def _of_channel(station: tuple[str, str], channel: Any) -> Epoch:
    response, dip = channel.response, float(channel.dip or 0)
    stated = response and response.instrument_sensitivity
    counts = float(stated.value or 0) if stated else 0.0
    stages = response.response_stages if response else []
    unit = (stated and stated.input_units) or (stages and stages[0].input_units) or ""
    size, unit = _in_usual_unit(unit.upper().replace("SEC", "S").replace("/S/S", "/S**2"))
    return Epoch(
        (*station, channel.location_code.strip(" -").upper(), channel.code.strip().upper()),
        *_where_and_when(channel),
        scale=size / abs(counts) if counts and math.isfinite(counts) else 0.0,
        unit=unit,
        sign=(-1 if counts < 0 else 1) * (-1 if dip > 45 else 1),  # a dip of -90° is up
        upright=abs(dip) > 80,
    )


def _in_usual_unit(unit: str) -> tuple[float, str]:
    """One `unit` in pascals or nanometres, which unlike metres square well in single precision."""
    length, slash, time = unit.partition("/")
    if length in _NANOMETRES:
        return _NANOMETRES[length], f"nm{slash}{time.lower()}"
    return (_PASCALS[unit], "Pa") if unit in _PASCALS else (1.0, unit)
