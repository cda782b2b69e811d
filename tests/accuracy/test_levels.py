"""Results keep their size when a sensor is lost or time is short, and when they are watched."""

import numpy as np
import pytest

from rtfield import Graph, Image, blocks
from rtfield.array import Emitter, Scene
from rtfield.fields import photons
from rtfield.testing import chunked, run_block
from tests.support.helpers import frames_of, ring, rtfield

SQUARE = ring(4, 0.08)


def decibels(ratio):
    return 10 * np.log10(ratio)


def peak_of(samples, **image):
    settings = {"input.type": "push", "input.array": SQUARE, "input.rate_hz": 16_000}
    settings |= {"stft.band_hz": (1000, 3000)} | {f"image.{k}": v for k, v in image.items()}
    graph = Graph.load("locate", settings)
    graph.remove("localise", "tracks", "picture")
    graph["input"].feed(samples)
    return np.mean([frame.data for frame in frames_of(graph)[5:]], axis=0).max()


@pytest.mark.parametrize("dead", [False, True])
@pytest.mark.parametrize("image", [{"method": "das"}, {"method": "das", "diagonal": False}])
def test_delay_and_sum_reads_a_sources_power(image, dead):
    samples = Scene(SQUARE, [Emitter(azimuth_deg=60, elevation_deg=30)], 16_000).read(48_000)
    spectrum = np.abs(np.fft.rfft(samples[:, 0])) ** 2 * 2 / 48_000**2
    samples[:, 2] *= 1e-3 if dead else 1
    assert (
        abs(decibels(peak_of(samples, type="beamform", **image) / spectrum[3000:9000].sum())) < 0.3
    )


@pytest.mark.parametrize("image", [{}, {"type": "beamform", "method": "mvdr", "load": 1}])
def test_a_dead_channel_hardly_dims_the_other_images(image):
    samples = Scene(SQUARE, [Emitter(azimuth_deg=60, elevation_deg=30)], 16_000).read(32_000)
    assert abs(decibels(peak_of(samples * [1, 1, 0, 1], **image) / peak_of(samples, **image))) < 0.7


@pytest.mark.parametrize("size", [100, 7001])
def test_health_publishes_its_mask_at_the_same_sample_for_any_chunks(size):
    samples = np.random.default_rng(0).normal(size=(40_000, 4)) / 9
    samples[:8000, 1] = 0
    frames = run_block(blocks.Health(), chunked(samples, 16_000, size, positions=SQUARE))
    masked = [(f.start, f.start + len(f.data)) for f in frames if f.absent == (1,)]
    assert (masked[0][0], masked[-1][1]) == (3200, 24_000)
    looks = run_block(blocks.Covariance(window="exponential"), run_block(blocks.Stft(), frames))
    assert {(look.absent, bool(look.data[..., 1].any())) for look in looks if look.time > 0.3} == {
        ((1,), False),
        ((), True),
    }


@pytest.fixture(scope="module")
def looks():
    sources = [Emitter(azimuth_deg=60), Emitter(azimuth_deg=200, signal="tone", tone_hz=3500)]
    samples = Scene(ring(12, 0.1), sources, 16_000, noise=1e-4).read(16_000)
    spectra = run_block(blocks.Stft(), chunked(samples, 16_000, positions=ring(12, 0.1)))
    return run_block(blocks.Covariance(), spectra)


@pytest.mark.parametrize("step", [1, 2, 3])
def test_a_degraded_image_is_as_bright_or_names_the_band_that_it_holds(looks, step):
    def mean(images):
        return np.mean([image.data for image in images], axis=0)

    levels, thrifty = run_block(blocks.Fpca(grid="circle:360"), looks), blocks.Intensity()
    whole, thrifty.degradation = run_block(blocks.Intensity(), levels), step
    assert np.abs(decibels(mean(run_block(thrifty, levels)) / mean(whole))[[60, 200]]).max() < 1

    fpca = blocks.Fpca(grid="circle:360")
    fpca.degradation = step
    images = run_block(
        blocks.Intensity(), [f.following(f, degraded=True) for f in run_block(fpca, looks)]
    )
    part = slice(len(images[0].frequencies_hz))
    assert part.stop < 0.7 * len(whole[0].frequencies_hz)
    alike = run_block(blocks.Intensity(), [frame.bands(part) for frame in levels])
    assert isinstance(alike[0], Image)
    assert abs(decibels(mean(images).max() / mean(alike).max())) < 0.2


@pytest.mark.parametrize("method", ["kriging", "modes"])
def test_a_map_is_the_same_with_the_page_as_without(tmp_path, method):
    rng = np.random.default_rng(0)
    times, points = np.repeat(np.arange(12) / 50, 30), np.tile(rng.uniform(0, 9, (30, 2)), (12, 1))
    values = np.sin(points[:, 0] * (0.3 + 5 * times)) + 0.1 * rng.normal(size=len(times))
    np.savetxt(tmp_path / "r.csv", np.c_[times, points, values], header="time x y value")
    (tmp_path / "at.csv").write_text("x,y\n4,5\n1,8\n")
    command = "map", "r.csv", "--at", "at.csv", "--method", method
    alone, watched = (
        rtfield(*command, *more, cwd=tmp_path).stdout.split()[1:] for more in ([], ["--view-at", 0])
    )
    np.testing.assert_allclose(
        *(np.loadtxt(rows, delimiter=",") for rows in (alone, watched)), rtol=1e-4
    )


@pytest.mark.parametrize("count", [1, 2, 5])
def test_lone_photons_are_no_sources_and_a_handful_in_one_place_is(count):
    psf = np.exp(-0.5 * (np.arange(-4, 5)[:, None] ** 2 + np.arange(-4, 5) ** 2) / 0.6)
    counts = np.zeros((200, 200))
    counts[60, 70] = count
    found = photons.Decomposer(photons.Flat(counts.shape, psf)).update(counts).catalogue
    assert len(found) == (count > 2)
