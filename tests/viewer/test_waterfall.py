"""A radio's spectrum and waterfall."""

import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv
from matplotlib.image import imread

from rtfield import Graph
from rtfield.array import direction
from rtfield.flow import Source, Sources
from rtfield.viewer.pictures.waterfall import MOST_COLUMNS, MOST_ROWS, Waterfall
from tests.support.helpers import degrees_apart, gaussian, ring


def frame(time, burst=False, carrier_hz=433e6):
    spectra = np.zeros((int(burst), 4096))
    spectra[:, 2001] = 100
    return Sources(
        time=time,
        span_s=0.1,
        sources=(Source(direction=(0, 1, 0)),) * burst,
        spectra=spectra,
        band_powers=1 + spectra.sum(axis=0),
        frequencies_hz=carrier_hz + np.arange(4096),
        positions=ring(4, 1),
    )


def test_a_day_takes_no_more_memory_and_keeps_a_burst_where_it_was():
    waterfall = Waterfall()
    for time in (0.05, 0.15, 30_000.05, 30_000.15, 86_400):
        waterfall.add(frame(time, burst=time == 30_000.05))
    assert waterfall.levels_db.shape == (MOST_ROWS, MOST_COLUMNS)
    ((row, column),) = np.argwhere(waterfall.angles_deg == 90)
    last = np.flatnonzero(np.isfinite(waterfall.levels_db[:, 0]))[-1]
    assert (row / last, column) == (pytest.approx(30_000 / 86_400, abs=0.01), 500)
    assert waterfall.levels_db[row, column] == pytest.approx(20.04, abs=0.01)
    waterfall.add(frame(86_401, carrier_hz=440e6))
    assert np.isnan(waterfall.angles_deg).all()


def test_the_picture_of_an_iq_file_colours_each_channel_by_its_bearing(tmp_path):
    times, samples = np.arange(30_000) / 1e5, gaussian(np.random.default_rng(0), 30_000, 5)
    for offset_hz, azimuth_deg in ((-25e3, 40), (25e3, 200)):
        phases = ring(5, 0.25) @ direction(azimuth_deg) / 0.6924 + offset_hz * times[:, None]
        samples += np.exp(2j * np.pi * phases)
    np.save(tmp_path / "iq.npy", (samples / 100).astype("c8"))
    source = {"type": "numpy_file", "path": tmp_path / "iq.npy", "array": "circle:5,0.25"}
    source |= {"rate_hz": 1e5, "carrier_hz": 433e6, "heading_deg": 160}
    settings = {f"input.{key}": value for key, value in source.items()}
    Graph.load("locate", settings | {"picture.path": tmp_path / "iq.png"}).run()
    line = rgb_to_hsv(imread(tmp_path / "iq.png")[-200, 110:-140, :3])
    left, right = (360 * np.median(half[half[:, 1] > 0.5, 0]) for half in np.array_split(line, 2))
    assert degrees_apart([left, right], np.array([120, 320])).max() < 2
    assert (line[:, 1] > 0.5).mean() < 0.4
