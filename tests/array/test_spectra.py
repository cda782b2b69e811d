"""The STFT and the covariances made from it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

from rtfield import InputError
from rtfield.array import ExponentialCovariance, SlidingCovariance, Stft
from tests.support.helpers import gaussian


def pieces(array, cuts):
    return np.split(array, sorted(cut % len(array) for cut in cuts))


def mean_outer(spectra, weights=None):
    return np.average(spectra[..., None] * spectra[..., None, :].conj(), axis=0, weights=weights)


@pytest.mark.parametrize("carrier_hz", [None, 1e6])
def test_spectra_agree_with_welch(carrier_hz):
    samples = gaussian(np.random.default_rng(0), 4000, 2) + np.exp(0.5j * np.arange(4000))[:, None]
    samples = samples if carrier_hz else samples.real
    stft = Stft(128, 1000.0, carrier_hz=carrier_hz)
    frequencies, density = welch(
        samples, 1000.0, nperseg=128, detrend=False, axis=0, return_onesided=not carrier_hz
    )
    order = np.argsort(frequencies) if carrier_hz else np.arange(1, 65)
    np.testing.assert_allclose(stft.frequencies_hz, frequencies[order] + (carrier_hz or 0))
    powers = (np.abs(stft.update(samples)) ** 2).mean(axis=0)
    np.testing.assert_allclose(powers[:-1], density[order][:-1] * 1000 / 128, rtol=1e-4)


@given(st.lists(st.integers(0, 999), max_size=6), st.sampled_from([16, 32, 50]))
def test_spectra_do_not_depend_on_the_chunks(cuts, hop):
    samples = np.random.default_rng(1).normal(size=(1000, 3))
    stft = Stft(64, 1.0, hop=hop)
    chunked = np.concatenate([stft.update(piece) for piece in pieces(samples, cuts)])
    np.testing.assert_array_equal(chunked, Stft(64, 1.0, hop=hop).update(samples))


@pytest.mark.parametrize(
    ("band", "message"), [((100, 9000), "above the Nyquist.*8000 Hz"), ((900, 100), "upside down")]
)
def test_an_impossible_band_is_refused(band, message):
    with pytest.raises(InputError, match=message):
        Stft(512, 16_000, band_hz=band)


@given(st.lists(st.integers(0, 199), max_size=8), st.sampled_from([1, 4, 17, 40, 90]))
def test_the_sliding_window_is_the_mean_of_its_spectra(cuts, length):
    spectra, window, seen = (
        gaussian(np.random.default_rng(2), 200, 2, 3),
        SlidingCovariance(length),
        0,
    )
    for piece in pieces(spectra, cuts):
        window.add(piece)
        if seen := seen + len(piece):
            expected = mean_outer(spectra[max(seen - length, 0) : seen])
            np.testing.assert_allclose(window.estimate().matrices, expected, atol=1e-12)


@pytest.mark.parametrize("poison", [1e15, np.nan])
def test_a_burst_or_a_nan_leaves_no_trace(poison):
    spectra = gaussian(np.random.default_rng(3), 300, 1, 4).astype(np.complex64)
    spoiled, clean = SlidingCovariance(50), SlidingCovariance(50)
    for index, spectrum in enumerate(spectra[:, None]):
        clean.add(spectrum)
        spoiled.add(spectrum * np.float32(poison if index == 100 else 1))
        same = np.array_equal(spoiled.estimate().data, clean.estimate().data)
        assert same == (not 100 <= index < 150)


def test_exponential_forgetting_is_a_weighted_mean_and_forgets_a_nan():
    spectra, window = gaussian(np.random.default_rng(4), 60, 2, 3), ExponentialCovariance(9)
    spectra[5, 0, 0] = np.nan
    for piece in pieces(spectra, [7, 30]):
        window.add(piece)
        estimate = window.estimate()
    spectra[5, 0] = 0
    np.testing.assert_allclose(estimate.matrices, mean_outer(spectra, np.exp(np.arange(60) / 9)))


@pytest.mark.parametrize("hop", [512, 256, 64])
@pytest.mark.parametrize("kind", [SlidingCovariance, ExponentialCovariance])
def test_snapshots_predict_the_scatter_of_overlapping_frames(kind, hop):
    stft = Stft(512, 1.0, hop=hop, band_hz=(0.02, 0.48))
    window = kind(12, stft.overlap)
    window.add(stft.update(np.random.default_rng(5).normal(size=(80 * hop + 512, 40))))
    estimate = window.estimate()
    assert estimate.diagonal.mean() ** 2 / estimate.diagonal.var() == pytest.approx(
        estimate.snapshots, rel=0.08
    )
