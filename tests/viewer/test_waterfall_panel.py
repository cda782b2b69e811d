"""The page's waterfall, on a radio's run in a real browser."""

import colorsys

import numpy as np
from playwright.sync_api import expect

from rtfield.array import direction
from rtfield.viewer import Viewer
from tests.support.helpers import degrees_apart, gaussian, locating, ring, wait_for

from .browsing import PHONE, check_labels, colour_at, drawn, opened, resize


def test_channels_have_their_bearings_colours_and_a_click_picks_one(browser, tmp_path):
    times, samples = np.arange(20_000) / 1e5, gaussian(np.random.default_rng(0), 20_000, 5)
    for offset_hz, azimuth_deg in ((-25e3, 40), (25e3, 200)):
        phases = ring(5, 0.25) @ direction(azimuth_deg) / 0.6924 + offset_hz * times[:, None]
        samples += np.exp(2j * np.pi * phases)
    np.save(path := tmp_path / "iq.npy", (samples / 100).astype("c8"))
    source = {"type": "numpy_file", "path": path, "array": "circle:5,0.25", "loop": True}
    source |= {"rate_hz": 1e5, "carrier_hz": 433e6, "heading_deg": 160}
    settings = {f"input.{key}": value for key, value in source.items()}
    graph = locating(settings | {"fpca.policy": "warn", "localise.policy": "warn"})
    with (
        Viewer("127.0.0.1:0") as viewer,
        graph.start([], realtime=True, observer=viewer) as run,
        opened(browser, viewer.url) as page,
    ):
        caption, falls = page.locator("#waterfall small"), page.locator("#falls")
        expect(caption).to_contain_text("coloured by bearing; click to pick")
        left, top, width, _ = drawn(page, "#falls")["box"]  # of the newest row

        def hue_at(share):
            return (
                360 * colorsys.rgb_to_hsv(*colour_at(page, "#falls", left + share * width, top))[0]
            )

        wait_for(
            lambda: degrees_apart([hue_at(0.26), hue_at(0.76)], np.array([120, 320])).max() < 3
        )
        check_labels(page)
        falls.click(position={"x": left + 0.76 * width, "y": 150})
        expect(caption).to_contain_text("click for the whole band")
        low, high = run.settings("stft")["band_hz"]
        assert 433.01e6 < low < 433.025e6 < high < 433.04e6
        resize(page, PHONE)
        check_labels(page)
        falls.click()
        expect(caption).to_contain_text("click to pick")
        assert run.settings("stft")["band_hz"] is None
