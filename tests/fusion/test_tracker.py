import numpy as np
import pytest

from isacnet_fusion.estimate import Estimate
from isacnet_fusion.tracker import Tracker

NOISE = np.diag([0.04, 0.09, 0.01, 0.16])


def measured(rng, state):
    return Estimate(state + np.sqrt(np.diag(NOISE)) * rng.standard_normal(4), NOISE, 0)


def moved(state, seconds):
    return state + np.array([*state[2:], 0, 0]) * seconds


def test_the_track_is_the_batch_least_squares_fit():
    rng, tracker, start = (
        np.random.default_rng(0),
        Tracker(2, 0.1, 0, True),
        np.array([1, 2, 10, -5.0]),
    )
    estimates = [measured(rng, moved(start, 0.1 * k)) for k in range(30)]
    track = [tracker.step([estimate]) for estimate in estimates][-1][0]
    whiten = np.diag(np.diag(NOISE) ** -0.5)
    rows = np.vstack([whiten @ (np.eye(4) + 0.1 * (k - 29) * np.eye(4, k=2)) for k in range(30)])
    fit = np.linalg.lstsq(rows, np.concatenate([whiten @ e.state for e in estimates]))[0]
    assert track.state == pytest.approx(fit)
    assert track.covariance == pytest.approx(np.linalg.inv(rows.T @ rows), abs=1e-12)
    assert tracker.predict(20) == pytest.approx(moved(fit, 2.0))


def test_covariance_is_honest_under_random_acceleration():
    rng, tracker, state = np.random.default_rng(1), Tracker(2, 0.1, 3, True), np.zeros(4)
    squared = []
    for _ in range(2000):
        push = 3 * rng.standard_normal(2)
        state = moved(state, 0.1) + np.concatenate([push * 0.1**2 / 2, push * 0.1])
        (track,) = tracker.step([measured(rng, state)])
        squared.append(
            (track.state - state) @ np.linalg.solve(track.covariance, track.state - state)
        )
    assert np.mean(squared) == pytest.approx(4, rel=0.12)


def test_outliers_do_not_move_the_track_even_in_the_first_frame():
    rng, tracker, state = (
        np.random.default_rng(2),
        Tracker(2, 0.01, 0, True),
        np.array([5, 5, 0, 0.0]),
    )
    for frame in range(41):
        seen = rng.uniform(-70, 70, 4) if frame % 5 == 0 else state
        (track,) = tracker.step([measured(rng, seen)])
    assert track.state == pytest.approx(state, abs=0.2)


def test_several_targets_keep_their_own_tracks():
    rng, tracker = np.random.default_rng(3), Tracker(2, 0.01, 0, False)
    states = np.array([[0, 0, 0, 0], [20, 0, 0, 0.0]])
    for _ in range(50):
        order = rng.permutation(2)
        tracks = tracker.step([measured(rng, state) for state in states[order]])
    assert [track.hits for track in tracks] == [50, 50]
    assert np.array([track.state for track in tracks]) == pytest.approx(states[order], abs=0.2)


def test_tracks_keep_their_numbers_where_two_targets_pass_through_one_point():
    rng, tracker = np.random.default_rng(4), Tracker(3, 0.01, 0, False)
    starts = np.array([[-1, 0, 50, 2, 0, 0], [0, -1, 50, 0, 2, 0.0]])
    noise, numbers = 0.09 * np.eye(6), set()
    for frame in range(100):
        states = starts + 0.01 * frame * np.roll(starts * [0, 0, 0, 1, 1, 1], 3, 1)
        order = rng.permutation(2)
        seen = [Estimate(state + 0.3 * rng.standard_normal(6), noise, 0) for state in states[order]]
        numbers |= set(zip(order, (track.number for track in tracker.step(seen)), strict=True))
    assert len(numbers) == 2
