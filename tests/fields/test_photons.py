"""The decomposition of counts, on arrays."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, spatial

from benchmarks.photons import PSF, decomposed, matches, reference, score
from rtfield import InputError
from rtfield.fields.photons import Decomposer, Flat, Priors, Sphere, gaussian_psf, simulate
from rtfield.fields.photons.posterior import Model, Posterior, Sky
from rtfield.fields.photons.probes import Probes
from rtfield.fields.photons.spectrum import Spectrum

LOPSIDED = np.exp(-((np.arange(-5, 6) - 0.3) ** 2) / 4) * np.linspace(0.7, 1.3, 11)
SPACES = {
    "line": lambda: Flat((40,), LOPSIDED, np.float64),
    "plane": lambda: Flat((10, 12), np.outer(LOPSIDED, LOPSIDED[::-1]), np.float64),
    "cube": lambda: Flat((6, 6, 7), gaussian_psf(1.5, 3), np.float64),
    "sphere": lambda: Sphere(4, 40.0, dtype=np.float64),
}


def some_posterior(space):
    rng, spectrum = np.random.default_rng(0), Spectrum(space, Priors())
    scene, ones = simulate(space, 3, seed=1), np.ones(space.size)
    observed = space.embed(scene.counts), space.embed(3 * scene.exposure)
    model = Model(space, *observed, spectrum.amplitudes, 0.0, 1.5 * ones, 1e-4 * ones)
    coefficients = 0.3 * space.white(rng) * np.minimum(spectrum.amplitudes, 2)
    return Posterior(model, Sky(coefficients, scene.positions, np.array([9.0, 20, 50]))), spectrum


def some_step(posterior, seed):
    rng = np.random.default_rng(seed)
    white = posterior.model.space.white(rng)
    return np.r_[white, rng.normal(size=len(posterior.gradient) - len(white))]


@pytest.mark.parametrize("space", SPACES)
def test_gradients_and_hessian_products_match_finite_differences(space):
    posterior, _ = some_posterior(SPACES[space]())
    step, other, h = some_step(posterior, 1), some_step(posterior, 2), 1e-6
    slope = (posterior.moved(h * step).cost - posterior.moved(-h * step).cost) / (2 * h)
    assert posterior.gradient @ step == pytest.approx(slope, rel=1e-5)

    # With the counts that it expects, Fisher's matrix is the likelihood's Hessian.
    model = posterior.model
    even = posterior.under(replace(model, counts=model.exposure * posterior.flux))
    bend = (even.moved(h * step).gradient - even.moved(-h * step).gradient) / (2 * h)
    damping = np.zeros(len(step))
    even.of_sources(damping)[:] = [0.1] + [(2 / model.space.width) ** 2] * model.space.dimensions
    assert (even.curvature(step) - damping * step) @ other == pytest.approx(bend @ other, rel=1e-4)


def test_the_cost_is_the_papers():
    space = SPACES["plane"]()
    with_sources, _ = some_posterior(space)
    model, fluxes = with_sources.model, with_sources.sky.fluxes
    sky = replace(with_sources.sky, positions=np.array([[2.0, 3], [5, 5], [8, 10]]))
    light = np.exp(space.synthesise(sky.coefficients)).reshape(space._padded)
    light[tuple(sky.positions.astype(int).T)] += fluxes
    flux = ndimage.convolve(light, space.psf, mode="wrap").ravel()
    plain = model.exposure @ flux - model.counts @ np.log(flux)
    plain += np.sum((sky.coefficients / model.amplitudes) ** 2) / 2
    plain += np.sum(np.log(fluxes) / 2 + 1e-4 / fluxes)
    assert Posterior(model, sky).cost == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize(("count", "tolerance"), [(16, 0.2), (600, 0.06)])
def test_probed_variances_match_a_dense_inverse(count, tolerance):
    space = SPACES["line"]()
    (posterior, spectrum), probes = some_posterior(space), Probes(count)
    units, size = np.eye(len(posterior.gradient)), len(spectrum.amplitudes)
    field = np.array([space.synthesise(row[:size] * spectrum.amplitudes) for row in units])
    inverse = np.linalg.inv([posterior.curvature(row) for row in units])
    dense = space.crop(np.diag(field.T @ inverse @ field))
    for _ in range(count):
        probes.draw(posterior, spectrum)
    ratios = space.crop(probes.variance(posterior, spectrum)) / dense
    assert np.abs(np.sqrt(ratios) - 1).mean() < tolerance


def test_the_reference_scene():
    scores = [score(scene, decomposed(scene)) for scene in map(reference, range(3))]
    assert np.mean([each.found for each in scores]) >= 0.95
    assert np.mean([each.false for each in scores]) <= 0.05
    for each in scores:
        assert each.error <= 1.2
        assert 0.5 <= each.least_ratio <= each.greatest_ratio <= 2
        assert 0.9 <= each.diffuse_covered <= 0.99


def test_gibbs_is_closer_than_map():
    scene = reference(0, 160)
    probable, gibbs = (score(scene, decomposed(scene, method)) for method in ("map", "gibbs"))
    assert gibbs.error < min(probable.error, 1.2)


@pytest.mark.parametrize(
    ("space", "sources"),
    [
        (lambda: Flat((1024,), gaussian_psf(2, 1)), 10),
        (lambda: Flat((24, 24, 24), gaussian_psf(2, 3)), 15),
        (lambda: Sphere(32, 4.0, nested=True), 30),
    ],
    ids=["line", "cube", "sphere"],
)
def test_other_spaces_are_recovered(space, sources):
    scene = simulate(space(), sources, level=5)
    result = Decomposer(space()).update(scene.counts, scene.exposure)
    found, false = matches(scene, result, least=100)
    assert found == 1
    missed = np.abs(result.diffuse - scene.diffuse)
    assert missed.sum() < 0.7 * np.abs(scene.smooth_counts / scene.exposure - scene.diffuse).sum()
    if scene.counts.ndim < 3:
        assert false <= 0.1
        assert (missed < 1.96 * result.diffuse_sigma).mean() > 0.85
    else:  # this field is rough in three dimensions, and its peaks pass for faint sources
        sure = result.catalogue.positions[result.catalogue.significances > 7]
        assert spatial.KDTree(scene.positions).query(sure)[0].max() < 1


@pytest.fixture(scope="module")
def small():
    scene = reference(1, 80)
    return scene, decomposed(scene)


@pytest.mark.parametrize(
    ("psf", "unit"),
    [(7e4 * PSF, 1), (PSF, 1e11), (np.pad(PSF, (1, 0)), 1), (np.pad(PSF, (0, 1)), 1)],
)
def test_units_and_even_psfs_change_nothing(psf, unit, small):
    scene, plain = small
    result = Decomposer(Flat((80, 80), psf)).update(scene.counts, unit * scene.exposure)
    assert result.catalogue.positions[:5] == pytest.approx(plain.catalogue.positions[:5], abs=0.05)
    assert np.abs(unit * result.diffuse / plain.diffuse - 1).mean() < 0.02


@pytest.mark.parametrize(("counts", "exposure"), [(0, 1), (0, 0), (3, 0)])
def test_nothing_seen_is_an_empty_sky(counts, exposure):
    result = Decomposer(Flat((20, 30), PSF)).update(np.full((20, 30), counts), exposure)
    assert not (len(result.catalogue) or result.diffuse.any() or result.points.any())
    assert np.isfinite(result.diffuse_sigma).all()


def test_a_hole_is_filled_with_wider_errors(small):
    scene, plain = small
    counts, exposure, hole = scene.counts * 1.0, scene.exposure.copy(), np.s_[30:50, 30:50]
    counts[hole], exposure[hole] = np.nan, 0
    result = Decomposer(Flat((80, 80), PSF)).update(counts, exposure)
    assert result.diffuse_sigma[40, 40] > 1.5 * plain.diffuse_sigma[40, 40]
    assert (np.abs(result.diffuse - scene.diffuse) < 3 * result.diffuse_sigma)[hole].mean() > 0.9


def test_updates_end_where_one_image_does_and_time_can_run_out(small):
    (scene, plain), decomposer = small, Decomposer(Flat((80, 80), PSF))
    parts = np.random.default_rng(0).multinomial(scene.counts, [0.1] * 10).cumsum(axis=-1)
    for n in range(9):
        decomposer.update(parts[..., n], scene.exposure * (n + 1) / 10)
    hasty = decomposer.update(scene.counts, scene.exposure, budget_s=0)
    result = decomposer.update(scene.counts, scene.exposure)
    assert (hasty.settled, result.settled) == (False, True)
    assert np.abs(hasty.diffuse / plain.diffuse - 1).mean() < 0.1
    assert result.catalogue.counts[:5] == pytest.approx(plain.catalogue.counts[:5], rel=0.05)


@pytest.mark.parametrize(
    ("counts", "exposure", "message"),
    [
        ([1, -1, 2], 1, r"negative in 1 pixel, first at \[1\]"),
        ([1, np.nan, 2], [1, 1, 0], "NaN or infinite in 1 pixel.*mask"),
        ([1, 1, 2], [1, 1], r"the exposure \(2,\), and the sky \(3,\)"),
    ],
)
def test_bad_counts_are_named(counts, exposure, message):
    with pytest.raises(InputError, match=message):
        Decomposer(Flat((3,), [1])).update(counts, exposure)
