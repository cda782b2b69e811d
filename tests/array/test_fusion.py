"""The fuser alone, on bearings made from known places."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from rtfield.array.fusion.activity import History, likeness
from rtfield.array.fusion.fuser import Fuser
from rtfield.array.fusion.sights import UP, Bearing, Report, Station
from rtfield.array.fusion.survey import Survey

CORNERS = np.array([[0, 0, 0.8], [4, 0, 0.8], [2, 4, 0.8]])
TALKERS = np.array([[1.2, 1.6, 1.5], [2.9, 1.9, 1.3]])
X, Y = np.eye(3)[:2]


def heard(station, place, turn_deg=0.0):
    """The direction that the station's layout reports."""
    direction = (place - station.position) / np.linalg.norm(place - station.position)
    flat = (direction[0] + 1j * direction[1]) * np.exp(1j * np.radians(turn_deg))
    direction = station.axes @ [flat.real, flat.imag, direction[2]]
    if station.line is not None:
        return np.array([direction[0], (1 - direction[0] ** 2) ** 0.5, 0])
    return direction if station.side is None else np.r_[direction[:2], abs(direction[2])]


def run(stations, places, count=20, talking=True, hears=None, turns=None, late=None):
    """The fuser and its rounds. `places` may be a function of time, and `late` is in reports."""
    at = places if callable(places) else lambda time: places
    levels = 10 ** np.random.default_rng(0).normal(size=(count + 50, len(at(0))))
    fuser, rounds = Fuser(len(stations)), []
    for step in range(count):
        for index, station in enumerate(stations):
            bearings = tuple(
                Bearing(
                    number + 1,
                    heard(station, place, turns[index] if turns else 0),
                    power=levels[step + (late[index] if late else 0), number] if talking else 1.0,
                )
                for number, place in enumerate(at(step / 10))
                if hears is None or number in hears[index]
            )
            rounds += fuser.update(index, station, Report(step / 10, bearings))
    return fuser, rounds


def level(positions, **more):
    return [Station(np.array(position, float), side=UP, **more) for position in positions]


def positions(fixes):
    return np.array(sorted(fix.position.tolist() for fix in fixes))


def test_a_fix_and_its_covariance_are_those_of_least_squares():
    stations = [Station(corner) for corner in CORNERS]
    turns = [1, -0.5, 0.7]
    (fix,) = run(stations, TALKERS[:1], turns=turns)[1][-1].fixes
    told = np.array([heard(s, TALKERS[0], turn) for s, turn in zip(stations, turns, strict=True)])

    def misses(place):
        return np.cross([heard(station, place) for station in stations], told).ravel() / np.radians(
            1
        )

    best = least_squares(misses, TALKERS[0])
    assert fix.position == pytest.approx(best.x, abs=0.003)
    assert fix.covariance == pytest.approx(np.linalg.inv(best.jac.T @ best.jac), abs=3e-5)


def test_the_ellipses_hold_95_percent_when_headings_err_as_stated():
    rng, chi_squares = np.random.default_rng(1), []
    stations = level([[0, 0, 0], [2000, 0, 0]], radio=True)
    for _ in range(100):
        place = rng.uniform([0, 800, 0], [2000, 2000, 0], (1, 3))
        (fix,) = run(stations, place, 1, turns=list(rng.normal(size=2)))[1][-1].fixes
        miss = (fix.position - place[0])[:2]
        chi_squares.append(miss @ np.linalg.solve(fix.covariance[:2, :2], miss))
        assert fix.position[2] == 0 and fix.covariance[2, 2] > 100**2  # the height is not told
    assert 0.9 <= np.mean(np.less(chi_squares, 5.991)) < 1
    assert np.mean(chi_squares) == pytest.approx(2, abs=0.4)


def test_activity_tells_which_of_four_crossings_are_sources():
    places, stations = TALKERS * [1, 1, 0], level(CORNERS[:2] * [1, 1, 0])
    fuser, rounds = run(stations, places)
    assert positions(fuser.register.distinct()) == pytest.approx(places, abs=0.01)
    assert {fix.id for each in rounds for fix in each.fixes} == {1, 2}

    fuser, rounds = run(stations, places, talking=False)
    assert not any(each.fixes for each in rounds)
    assert [fix.doubt for fix in fuser.lasting_candidates()] == ["ambiguous"] * 4


@pytest.mark.parametrize("related", [True, False])
def test_bands_that_vary_apart_are_further_evidence_and_copies_are_not(related):
    hertz, rng = 300 * 2 ** (np.arange(16) / 4), np.random.default_rng(0)
    levels = rng.normal(size=(2, 16, 16))
    levels[1] += levels[0] * related

    def evidence(bands):
        histories = History(), History()
        for history, own in zip(histories, levels, strict=True):
            for step, spectrum in enumerate(10 ** own[:, bands]):
                history.add(Report(step / 10, (Bearing(1, UP, spectrum=spectrum),), 0.1, hertz))
        return likeness(*histories, [(1, 1)], radio=False)[0][0]

    assert abs(evidence([0] * 16)) < 2.5
    assert evidence(range(16)) * (1 if related else -1) > 3


def test_the_order_in_which_steady_sources_are_found_pairs_nothing():
    stations, fuser, rounds = level(CORNERS[:2] * [1, 1, 0]), Fuser(2), []
    for step, index in np.ndindex(20, 2):
        found = np.roll(TALKERS * [1, 1, 0], index, axis=0)[: 1 + (step > 7)]
        bearings = tuple(Bearing(n, heard(stations[index], p)) for n, p in enumerate(found, 1))
        rounds += fuser.update(index, stations[index], Report(step / 10, bearings))
    assert not any(each.fixes for each in rounds) and len(rounds[-1].candidates) == 4


def test_two_stations_that_each_hear_another_source_make_no_ghost():
    _, rounds = run(level(CORNERS[:2]), TALKERS, hears=[[0], [1]])
    assert not any(each.fixes for each in rounds)


@pytest.mark.parametrize(("count", "placed", "blamed"), [(3, 0, [0, 1, 2]), (4, 1, [2])])
def test_a_wrong_heading_is_outvoted_or_else_leaves_no_fix(count, placed, blamed):
    stations = level([*CORNERS, [-1, 3, 0.8]][:count])
    fuser, _ = run(stations, TALKERS[:1], turns=[0, 0, 25, 0])
    assert fuser.lasting_strays() == blamed
    assert positions(fuser.register.distinct()) == pytest.approx(
        positions([]) if not placed else TALKERS[:1], abs=0.01
    )


def test_flat_arrays_name_the_mirror_image_unless_heights_or_sides_settle_it():
    (fix,) = run(level(CORNERS * [1, 1, 3]), TALKERS[:1])[1][-1].fixes  # on the ceiling
    assert (fix.position[2], fix.mirror[2]) == pytest.approx((1.5, 3.3), abs=0.01)
    mixed = level(CORNERS + np.outer([0, 0, 1.8], UP))
    for stations in (mixed, level(CORNERS, side_known=True)):
        (fix,) = run(stations, TALKERS[:1])[1][-1].fixes
        assert fix.position == pytest.approx(TALKERS[0], abs=0.01) and fix.mirror is None


def test_lines_are_in_doubt_until_their_sides_are_known_or_a_third_settles_it():
    def lines(corners, **more):
        return [Station(np.array(c, float), side=Y, line=X, **more) for c in corners]

    behind = np.array([[1.0, -2.0, 0]])
    last = run(lines([[0, 0, 0], [3, 0, 0]]), behind)[1][-1]
    assert not last.fixes and {fix.doubt for fix in last.candidates} == {"mirrored"}
    assert positions(last.candidates)[:, 1].prod() == pytest.approx(-4, abs=0.05)
    last = run(lines([[0, 0, 0], [3, 0, 0]], side_known=True), -behind)[1][-1]
    assert positions(last.fixes) == pytest.approx(-behind, abs=0.01)
    last = run(lines([[0, 0, 0], [3, 0, 0], [-1, -3, 0]]), behind)[1][-1]
    assert positions(last.fixes) == pytest.approx(behind, abs=0.01)


def test_a_source_in_line_with_two_stations_is_only_a_candidate():
    last = run(level([[0, 0, 0], [100, 0, 0]]), np.array([[40.0, 0.2, 0]]))[1][-1]
    assert not last.fixes and [fix.doubt for fix in last.candidates] == ["parallel"]


def test_a_moving_source_keeps_its_id_and_is_summarised_where_it_ended():
    fuser, rounds = run(level(CORNERS), lambda time: TALKERS[:1] + 0.5 * time * X)
    assert {fix.id for each in rounds for fix in each.fixes} == {1}
    (fix,) = fuser.register.distinct()
    assert fix.moved and fix.position == pytest.approx(TALKERS[0] + 0.95 * X, abs=0.01)


def test_a_recording_that_began_late_is_matched_by_its_activity():
    fuser, _ = run(level(CORNERS[:2]), TALKERS, count=70, late=[0, 13])
    assert fuser.feeds[1].history.offset_s == pytest.approx(1.3)
    assert positions(fuser.register.distinct()) == pytest.approx(TALKERS, abs=0.02)


def test_north_turns_from_site_to_site_as_the_meridians_converge():
    survey = Survey()
    survey.pose(None, (60, 10), 90)
    position, axes = survey.pose(None, (60, 11), 90)
    assert np.degrees(np.arctan2(-axes[1, 0], axes[1, 1])) == pytest.approx(3**0.5 / 2, abs=1e-3)
    assert position[0] == pytest.approx(55_797, abs=5)  # a degree of longitude is 55.80 km there
    assert survey.site_of(position) == pytest.approx((60, 11))
