"""Short runs, a way to act in the middle of one, and what must hold of any run's results."""

import contextlib
import logging
import re
from functools import cache
from unittest import mock

import numpy as np

import isacnet
from isacnet._input.scenario_file import scenario_text
from isacnet._results.run_log import RunLog
from scenarios import paper

NODES = ("tx1", "tx2", "rx1", "rx2", "fusion", "planner")


def small(**changes):
    """The paper's network on a quarter of its grid, under a scheme that takes no time to plan."""
    tables = {
        "ofdm": {"subcarriers": 64, "symbols": 32},
        "planner": {"scheme": "random", "sidelobe_db": -3},
        "fusion": {"modes": ["slf", "plf"]},
        "user": [],
    }
    for key, value in changes.items():
        tables[key] = tables.get(key, {}) | value if isinstance(value, dict) else value
    return paper(**tables)


@cache
def inline(scenario):
    return isacnet.run(scenario, backend="inline")


def write_scenario(folder, scenario):
    (path := folder / "input.toml").write_text(scenario_text(scenario))
    return path


@contextlib.contextmanager
def watching(step, act):
    """Calls `act` with each frame's outcome or each incident, once the driver has logged it."""
    original = getattr(RunLog, step)

    def then_act(log, news):
        original(log, news)
        for one in news if isinstance(news, list) else [news]:
            act(one)

    with mock.patch.object(RunLog, step, then_act):
        yield


def at_frames(actions):
    """The driver stands still during an action, so a test's timing holds on any machine."""
    return watching("add_frames", lambda outcome: actions.get(outcome.frame, lambda: None)())


@contextlib.contextmanager
def announcements():
    """Each node's process id and socket address, as the run tells its user."""
    nodes = {}

    class Listener(logging.Handler):
        def emit(self, record):
            if match := re.fullmatch(r"(\w+) is up: process (\d+) at (\S+)", record.getMessage()):
                nodes[match[1]] = int(match[2]), f"tcp://{match[3]}"

    logger, listener = logging.getLogger("isacnet"), Listener()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(listener)
    try:
        yield nodes
    finally:
        logger.removeHandler(listener)
        logger.setLevel(level)


def events(result):
    return [(event.node, event.event) for event in result.summary.events]


def assert_every_frame_once(result):
    assert result.summary.status == "finished"
    assert list(result.estimates) == list(result.scenario.fusion.modes)
    for rows in result.estimates.values():
        assert rows.frame.tolist() == list(range(result.scenario.frames))
        assert np.array_equal(np.isfinite(rows.state).all(1), rows.status == "ok")


def assert_same_estimates(result, reference, frames=slice(None)):
    assert_every_frame_once(result)
    for mode, rows in result.estimates.items():
        for column in ("status", "receivers", "state"):
            theirs = getattr(reference.estimates[mode], column)
            np.testing.assert_array_equal(getattr(rows, column)[frames], theirs[frames])


def error_over_bound(rows, frames):
    """The position RMSE over its bound, in frames that must all have every receiver."""
    assert (rows.status[frames] == "ok").all() and (rows.receivers[frames] == 2).all()
    squared_m2 = ((rows.state - rows.truth)[frames, :2] ** 2).sum(1)
    return np.sqrt(squared_m2.mean() / np.mean(rows.position_bound_m[frames] ** 2))
