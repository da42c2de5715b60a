"""The frames in flight: how many they are, and that their number changes no result."""

from unittest import mock

import pytest

import isacnet
from isacnet_nodes.window import MOST_FRAMES_IN_FLIGHT, Window
from scenarios import paper, paper_plan


def in_flight_at_a_pace(scenario, frames_per_second):
    window = Window(scenario)
    for frame in range(1000):
        window.on_finished(1, frame / frames_per_second)
    return window.room(0, 1000 / frames_per_second)


def test_slow_or_large_frames_get_little_company():
    assert in_flight_at_a_pace(paper(), 2000) == MOST_FRAMES_IN_FLIGHT
    assert in_flight_at_a_pace(paper(), 100) == pytest.approx(27, abs=1)
    assert in_flight_at_a_pace(paper(), 1) == 2
    wide = paper(ofdm={"subcarriers": 4096, "symbols": 128})
    assert in_flight_at_a_pace(wide, 2000) * 2 * 8 * wide.ofdm.res < 2**27


def test_frames_start_in_bursts():
    window = Window(paper())
    window.on_finished(1000, 0)
    rooms = [window.room(count, 0) for count in range(MOST_FRAMES_IN_FLIGHT + 1)]
    assert min(filter(None, rooms)) == MOST_FRAMES_IN_FLIGHT // 3


def test_the_files_are_the_same_to_the_bit_for_any_size_of_batch(tmp_path):
    scenario = paper(
        frames=40,
        fusion={"modes": ["slf-bfp3", "plf-ls", "plf-fft512", "plf-top4"], "tracking": True},
        fronthaul={"loss": 0.2},
    )
    files = set()
    for size in (1, 7, 40):
        with (
            mock.patch.object(Window, "room", lambda _, busy, now, n=size: 0 if busy else n),
            mock.patch("isacnet._run.write_report"),
        ):
            isacnet.run(scenario, plan=paper_plan(), backend="inline", out=tmp_path, force=True)
        files.add(tuple((tmp_path / name).read_text() for name in ("frames.csv", "fronthaul.csv")))
    assert len(files) == 1
