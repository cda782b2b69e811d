"""The tuned radio path, against plain versions."""

import numpy as np
import pytest

from rtfield import array
from rtfield.array import SPEED_OF_LIGHT
from rtfield.array.localisation.likelihood import channels
from rtfield.array.localisation.likelihood.channels import ChannelSearch
from rtfield.flow.frames.handover import handed_over
from rtfield.flow.transport import wire
from tests.support.helpers import degrees_apart, gaussian, ring

ANTENNAS, CARRIER_HZ, RATE = ring(5, 0.25), 433e6, 400_000
BANDS, SNAPSHOTS = 96, 900


@pytest.mark.parametrize(("size", "sensors"), [(4, 1), (32, 5), (64, 8), (128, 19), (48, 3)])
def test_the_transform_of_iq_is_numpys(size, sensors):
    samples = gaussian(np.random.default_rng(size), 5 * size, sensors).astype("c8")
    stft = array.Stft(size, RATE, carrier_hz=CARRIER_HZ, band_hz=(432.8e6, 433.1e6))
    found = np.concatenate([stft.update(part) for part in np.array_split(samples, 7)])
    window = np.sin(np.pi * np.arange(size) / size)[:, None] ** 2
    frames = np.array([samples[at : at + size] for at in range(0, 4 * size + 1, size // 2)])
    whole = np.fft.fft(frames * window, axis=1) / np.sqrt(size * (window**2).sum())
    bins = np.round((stft.frequencies_hz - CARRIER_HZ) / RATE * size).astype(int)
    np.testing.assert_allclose(found, whole[:, bins], atol=2e-6)


@pytest.mark.parametrize("sensors", [1, 5, 8, 9])
def test_a_long_window_is_the_mean_of_its_outer_products_however_it_is_cut(sensors):
    spectra, results = gaussian(np.random.default_rng(0), 150, 37, sensors).astype("c8"), []
    for pieces in (1, 23):
        window = array.SlidingCovariance(70)
        for piece in np.array_split(spectra, pieces):
            window.add(piece)
            found = window.estimate()
        results.append(found.matrices)
    expected = np.einsum("nbi,nbj->bij", spectra[-70:], spectra[-70:].conj()) / 70
    np.testing.assert_allclose(results[0], expected, atol=1e-5)
    np.testing.assert_array_equal(*results)


def searched(scene, looks, tuned, births=True):
    """Each look's detections. `scene(look)` lists signals: (bands, power, {azimuth: amplitude})."""
    steering = array.Steering.of(ANTENNAS, CARRIER_HZ + 4e3 * np.arange(BANDS), SPEED_OF_LIGHT)
    grid, rng = array.Grid.parse("circle:72"), np.random.default_rng(1)
    domain = array.Domain.of(steering.layout, grid, float(steering.wavelengths.min()))
    fpca = array.FunctionalPca(array.gram(steering, grid))
    search = ChannelSearch(steering, domain, 1.0, tuned)  # these bands share no noise
    for look in range(looks):
        rows = gaussian(rng, BANDS, SNAPSHOTS, 5)
        for bands, power, paths in scene(look):
            front = np.array([*paths.values()]) @ steering(array.direction([*paths]))[bands]
            rows[bands] += power**0.5 * gaussian(rng, len(front), SNAPSHOTS, 1) * front[:, None]
        matrices = (rows.mT @ rows.conj() / SNAPSHOTS).astype("c8")
        covariance = array.Covariance(matrices, SNAPSHOTS)
        yield search.update(covariance, fpca.update(covariance), births)


def azimuths(found):
    return np.sort(np.degrees(np.arctan2(found.points[:, 1], found.points[:, 0])) % 360)


def busy(look):
    """One emitter moves and fades, one gains an echo, one a rival, and one is faint and wide."""
    return [
        (slice(5, 9), 10 * 0.95**look, {20 + 0.7 * look: 1}),
        (slice(20, 24), 10, {100: 1} | ({230: 0.7j} if look >= 6 else {})),
        (slice(35, 39), 10, {160: 1}),
        *[(slice(35, 39), 1, {290: 1})] * (look >= 7),
        (slice(50, 90), 0.025, {330: 1}),
    ]


def test_following_emitters_and_joining_bands_gives_what_full_fits_give(monkeypatch):
    fits, update = [], channels.ModelSearch.update
    monkeypatch.setattr(channels.ModelSearch, "update", lambda *a: fits.append(0) or update(*a))
    tuned, count = list(searched(busy, 9, tuned=True)), len(fits)
    assert count < 0.7 * 4 * 9
    for look, (quick, plain) in enumerate(zip(tuned, searched(busy, 9, tuned=False), strict=True)):
        truths = sorted(azimuth for *_, paths in busy(look) for azimuth in paths)
        assert len(quick.points) == len(truths), look
        limits = np.where(np.equal(truths, 330), 5, 0.7)
        assert (degrees_apart(azimuths(quick), truths) < limits).all(), look
        np.testing.assert_allclose(quick.spectra.sum(axis=1), quick.powers.values, rtol=1e-6)
        if len(plain.points) == len(truths):  # it seeks a rival only now and then
            powers = (np.sort(each.powers.values) for each in (quick, plain))
            assert (np.abs(np.log(np.divide(*powers))) < [0.3, *[0.05] * (len(truths) - 1)]).all()


def test_an_emitter_that_stops_or_jumps_is_not_followed_on():
    def keyed(look):
        return [(slice(30, 34), 10, {40 if look < 2 else 200: 1})] * (look != 4)

    found = [azimuths(each).round().tolist() for each in searched(keyed, 5, tuned=True)]
    assert found == [[40], [40], [200], [200], []]


def test_a_new_channel_is_searched_even_under_load():
    (found,) = searched(lambda _: [(slice(30, 34), 10, {40: 1})], 1, tuned=True, births=False)
    assert azimuths(found).round().tolist() == [40]


def test_spectra_of_iq_are_sent_without_a_copy_and_cannot_be_changed():
    sent = wire._sealed("data", given := handed_over(np.arange(6.0).reshape(2, 3)))
    assert sent is given
    assert sent.tolist() == [[0, 1, 2], [3, 4, 5]]
    with pytest.raises(ValueError, match="WRITEABLE"):
        sent.flags.writeable = True
