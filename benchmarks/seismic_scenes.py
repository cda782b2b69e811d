"""Simulated seismic and infrasound arrays, as the miniSEED and StationXML that users have."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import obspy
from obspy.core import inventory

START = obspy.UTCDateTime("2024-05-01T12:00:00")
SITE = 60.7, 11.5

_METRES_PER_DEGREE = 111_424.0, 54_605.0  # north and east, on WGS 84 at that latitude


@dataclass(frozen=True)
class Arrival:
    """A plane wave of noise in `band_hz`, whose RMS dies away from `size` over `lasts_s`."""

    bearing_deg: float
    speed: float
    onset_s: float
    lasts_s: float
    band_hz: tuple[float, float]
    size: float


def layout(rng: np.random.Generator, count: int, aperture_m: float) -> np.ndarray:
    """East and north (count, 2) of sensors on a rough spiral."""
    angles = 2.4 * np.arange(count) + rng.uniform(0, 7) + rng.normal(0, 0.25, count)
    radii = aperture_m / 2 * (np.arange(1, count + 1) / count) ** 0.7
    return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def _noise(rng, count, rate_hz, band_hz, delays_s):
    """Noise of unit power in a band, (count, len(delays_s)), delayed for each sensor."""
    hz = np.fft.rfftfreq(count, 1 / rate_hz)
    spectrum = (rng.normal(size=(len(hz), 2)) @ [1, 1j]) * _shape(hz, band_hz)
    waves = np.fft.irfft(spectrum[:, None] * np.exp(-2j * np.pi * np.outer(hz, delays_s)), count, 0)
    return waves / waves.std()


def _shape(hz, band_hz):
    low, high = band_hz
    return (hz / low) ** 3 / np.hypot(1, (hz / low) ** 3) / np.hypot(1, (hz / high) ** 3)


def heard(
    rng: np.random.Generator,
    places: np.ndarray,
    arrivals: list[Arrival],
    seconds: float,
    rate_hz: float,
    late_s: np.ndarray | float = 0.0,
    gusts: float = 0.0,
) -> np.ndarray:
    """Samples (time, sensor) of the arrivals, which reach each sensor `late_s` late.

    Each sensor has its own red noise, of unit power above 0.5 Hz, which `gusts` make uneven.
    """
    count = round(seconds * rate_hz)
    hz, times = np.fft.rfftfreq(count, 1 / rate_hz), np.arange(count)[:, None] / rate_hz
    spectra = rng.normal(size=(len(hz), len(places), 2)) @ [1, 1j] / np.hypot(0.1, hz)[:, None]
    samples = np.fft.irfft(spectra, count, 0)
    samples /= np.fft.irfft(spectra * (hz > 0.5)[:, None], count, 0).std()
    for column in samples.T if gusts else ():
        column *= np.exp(gusts * _noise(rng, count, rate_hz, (0.01, 0.05), [0])[:, 0])
    for each in arrivals:
        towards = np.sin(np.radians(each.bearing_deg)), np.cos(np.radians(each.bearing_deg))
        delays_s = late_s - places @ towards / each.speed
        age = np.maximum(times - delays_s - each.onset_s, 0)
        envelope = (1 - np.exp(-age * each.band_hz[0] * 4)) * np.exp(-2 * age / each.lasts_s)
        samples += each.size * envelope * _noise(rng, count, rate_hz, each.band_hz, delays_s)
    return samples


def as_stream(samples: np.ndarray, rate_hz: float, channel: str = "BHZ") -> obspy.Stream:
    """Traces XX.S0, XX.S1 and so on, with 1,000 counts to a unit and an offset."""
    header = {"network": "XX", "channel": channel, "sampling_rate": rate_hz, "starttime": START}
    return obspy.Stream(
        obspy.Trace(np.round(1000 * column + 1e5 * n).astype("i4"), header | {"station": f"S{n}"})
        for n, column in enumerate(samples.T)
    )


def as_inventory(places: np.ndarray, channel: str = "BHZ") -> obspy.Inventory:
    """The stations of `as_stream`, whose unit is 1 nm/s, or 1 Pa for a channel of pressure."""
    counts, unit, dip = (1e3, "Pa", 0) if channel[1] == "D" else (1e12, "m/s", -90)
    stations = []
    for n, (east, north) in enumerate(places):
        where = *(SITE + np.array([north, east]) / _METRES_PER_DEGREE), 300.0
        response = inventory.Response(
            instrument_sensitivity=inventory.InstrumentSensitivity(counts, 1.0, unit, "count")
        )
        own = inventory.Channel(channel, "", *where, 0.0, dip=dip, response=response)
        stations.append(inventory.Station(f"S{n}", *where, channels=[own]))
    return obspy.Inventory([inventory.Network("XX", stations)])


def save(folder: Path, stream: obspy.Stream, stations: obspy.Inventory) -> tuple[Path, Path]:
    """Write both files, and return their paths."""
    stream.write(str(folder / "traces.mseed"), format="MSEED")
    stations.write(str(folder / "stations.xml"), format="STATIONXML")
    return folder / "traces.mseed", folder / "stations.xml"


def scene(kind: str, seed: int, folder: Path) -> tuple[tuple[Path, Path], list[Arrival]]:
    """Write a "regional", "teleseism", "infrasound" or "gaps" scene; return its files and truth."""
    rng = np.random.default_rng([seed, len(kind)])
    bearing, draw = rng.uniform(0, 360), rng.uniform
    channel, gusts = "BHZ", 0.0
    if kind == "infrasound":
        places = layout(rng, rng.integers(4, 9), np.exp(draw(np.log(150), np.log(1500))))
        arrivals = [Arrival(bearing, draw(330, 400), draw(250, 350), draw(30, 120), (0.4, 3), 5)]
        channel, seconds, rate_hz, error_s, gusts = "BDF", 900, 20, 0.003, 0.7
    elif kind == "teleseism":
        places = layout(rng, rng.integers(10, 20), draw(15e3, 60e3))
        arrivals = [Arrival(bearing, draw(12e3, 24e3), draw(250, 350), 30, (0.4, 1.5), 10)]
        seconds, rate_hz, error_s = 900, 20, 0.03
    else:
        places = layout(rng, rng.integers(7, 17), draw(1500, 4000))
        first = Arrival(bearing, draw(6000, 8200), draw(80, 120), 10, (2, 10), 5)
        later = Arrival(bearing, draw(3400, 4600), first.onset_s + draw(20, 50), 20, (1, 6), 10)
        arrivals, seconds, rate_hz, error_s = [first, later], 300, 40, 0.005
    late_s = rng.normal(0, error_s, len(places))
    samples = heard(rng, places, arrivals, seconds, rate_hz, late_s, gusts)
    stream = as_stream(samples, rate_hz, channel)
    if kind == "gaps":  # two stations miss an arrival each, and all miss a while before
        for arrival in arrivals:
            trace, onset = stream.pop(0), START + arrival.onset_s
            stream.extend([trace.slice(None, onset - 5), trace.slice(onset + 15)])
        stream.cutout(START + 30, START + 50)
    return save(folder, stream, as_inventory(places, channel)), arrivals
