"""Sources in a box: their distances, the errors of those, and what cannot be told."""

import numpy as np
import pytest

from benchmarks import depth
from rtfield import Graph, Source, Sources, blocks
from rtfield.array import Domain, Emitter, Grid, Layout, Scene, Steering
from rtfield.array.model.ascent import STENCILS, steps_in_space
from rtfield.errors import InputError
from rtfield.flow import reports, source_tables
from rtfield.testing import run_block
from tests.support.helpers import frames_of

SPIRAL = depth.spiral(16)
LINE = np.outer([-0.2, -0.15, -0.07, -0.02, 0.04, 0.13, 0.2], [1, 0, 0])


def heard(places, positions=SPIRAL, signal="noise", seconds=1.0):
    emitters = [Emitter(position_m=place, signal=signal) for place in places]
    return Scene(positions, emitters, 16_000, noise=1e-4).read(int(16_000 * seconds))


def test_a_box_s_text_comes_back():
    grid = Grid.parse("box:-1,1,0,1,0.5,2")
    assert str(Grid.parse(str(grid))) == "box:-1.0,1.0,0.0,1.0,0.5,2.0,61,31,9"
    assert str(grid.layer()) == "plane:-1.0,1.0,0.0,1.0,1.25,61,31"


@pytest.mark.parametrize("numbers", ["0,1,0,1,2,1", "0,1,0,1,1", "0,1,0,1,1,2,9,9,1"])
def test_a_bad_box_is_refused(numbers):
    with pytest.raises(InputError, match="the grid"):
        Grid.parse(f"box:{numbers}")


def test_one_step_reaches_the_top_of_a_quadratic():
    shape, top = np.array([[3, 1, -0.5], [1, 2, 0.3], [-0.5, 0.3, 1]]), np.array([0.3, -0.5, 0.8])
    offsets = STENCILS[3] - top
    assert steps_in_space(-np.vecdot(offsets @ shape, offsets)[None])[0] == pytest.approx(top)


@pytest.mark.parametrize("axes", [[0, 1, 2], [0, 2, 1]])
def test_the_lattice_catches_every_beam(axes):
    """Level or upright, and with the box on the side that is not the array's default."""
    ends = np.array([[-0.7, 0.7], [-0.7, 0.7], [-1.6, -0.3]])[axes]
    steering = Steering.of(SPIRAL[:, axes], 6000.0, near=True)
    grid = Grid.parse("box:" + ",".join(map(str, ends.ravel())))
    lattice = Domain.of(Layout(SPIRAL[:, axes]), grid, 343 / 6000).points
    places = np.random.default_rng(0).uniform(*ends.T, (300, 3))
    one, other = (np.exp(1j * np.angle(steering(points)[0])) / 4 for points in (places, lattice))
    assert len(lattice) < 2000
    assert (np.abs(one.conj() @ other.T) ** 2).max(axis=1).min() > 0.55


@pytest.mark.parametrize(
    "case", ["locate-noise-behind", "locate-speech-three", "measure-noise-three"]
)
def test_distances_are_found_within_their_errors(case):
    command, signal, kind = case.split("-")
    samples, places = depth.scene(signal, 16, kind, seed=0)
    sources, warnings = depth.run(command, samples[:32_000])
    assert (len(sources), warnings) == (len(places), [])
    for place in places:
        found = min(sources, key=lambda source: np.linalg.norm(source.position_m - place))
        assert np.linalg.norm(found.position_m - place) < 0.02
        assert abs(found.distance_m - np.linalg.norm(place)) < 3 * found.distance_error_m < 0.08


@pytest.mark.parametrize("signal", ["noise", "speech"])
def test_the_error_covers_misplaced_microphones(signal):
    """Chance alone would give 1 mm."""
    samples, places = depth.scene(signal, 16, "errors", seed=1)
    (found,), _ = depth.run("locate", samples[:24_000])
    expected = 1e-3 / 4 / (0.2**2 / 12**0.5 / 2 / 0.8**2)  # over √L and the paths' rms slope
    assert found.distance_error_m == pytest.approx(expected, rel=0.5)
    assert abs(found.distance_m - np.linalg.norm(places[0])) < 2.5 * found.distance_error_m


def test_a_source_beyond_the_box_has_a_direction_and_a_warning():
    (found,), (warning,) = depth.run("locate", heard([(0.3, 0.2, 3)]))
    assert "on a face of the box" in warning
    assert found.direction == pytest.approx(np.array([0.3, 0.2, 3]) / 9.13**0.5, abs=0.005)
    assert reports.source_object(found)["distance_error_m"] is None
    assert source_tables.distance_text(found) == "unknown"


@pytest.mark.parametrize(("positions", "words"), [(SPIRAL[:4] / 4, "too flat"), (LINE, "a line")])
def test_an_array_that_cannot_tell_says_so(positions, words):
    samples = heard([(0.1, 0.3, 0.7)], positions)
    (found,), warnings = depth.run("measure", samples, positions)
    assert any(words in warning for warning in warnings)
    assert found.error_m > 0.1


def test_an_image_is_a_plane_that_peaks_at_the_source():
    source = {"input.type": "push", "input.array": SPIRAL, "input.rate_hz": 16_000}
    box = {"fpca.grid": "box:-0.4,0.4,-0.4,0.4,0.3,0.9,21,21,4", "stft.band_hz": (4000, 7000)}
    graph = Graph.load("locate", source | box)
    graph.remove("picture", "tracks", "localise")
    graph["input"].feed(heard([(0.2, -0.12, 0.3)], seconds=0.3))
    image = frames_of(graph, "image")[-1]
    assert image.grid.startswith("plane:")
    assert Grid.parse(image.grid).points[image.data.argmax(), :2] == pytest.approx([0.2, -0.12])


def test_two_talkers_on_one_ray_draw_a_warning():
    samples, _ = depth.scene("speech", 16, "behind", seed=0)
    sources, warnings = depth.run("locate", samples[:32_000])
    assert len(sources) == 1
    assert any("several in line" in warning for warning in warnings)


def at(time, x_m, grid="box:-1,1,-1,1,0.3,2", degraded=False, **fields):
    source = Source(direction=(0, 0, 1), position_m=(x_m, 0, 1), error_m=0.002, **fields)
    return Sources(sources=(source,), time=time, positions=SPIRAL, grid=grid, degraded=degraded)


def test_a_box_s_table_has_the_distance_and_leaves_an_unknown_error_empty(tmp_path):
    frames = [at(0, 0, distance_m=1.0, distance_error_m=error) for error in (0.02, None)]
    run_block(blocks.Csv(to=str(tmp_path / "a.csv")), frames)
    rows = [line.split(",")[-2:] for line in (tmp_path / "a.csv").read_text().splitlines()]
    assert rows == [["distance_m", "distance_error_m"], ["1.0", "0.02"], ["1.0", ""]]


@pytest.mark.parametrize(
    ("step_m", "degraded", "warned"), [(0.004, True, 1), (0, True, 0), (0.004, False, 0)]
)
def test_a_source_that_drifts_in_a_degraded_run_is_named_once(step_m, degraded, warned, caplog):
    plane = "plane:-1,1,-1,1,1,21,21"
    frames = [at(n / 10, max(n - 10, 0) * step_m, plane, degraded and n > 10) for n in range(40)]
    assert run_block(blocks.Track(), frames)[-1].sources
    assert caplog.text.count("since the search was degraded") == warned
