"""The command as a process: interrupted, killed, suspended, and beside another one."""

import csv
import json
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import pytest

from cluster.processes import ISACNET, Command, actors, tcp_sockets, wait_until
from cluster.runs import NODES, inline, small, write_scenario

pytestmark = pytest.mark.disruptive

ENDLESS = small(frames=10**7)


class Run(Command):
    """`isacnet run`, with a temporary folder of its own that is short enough for Ray."""

    def __init__(self, folder, scenario, *options, **variables):
        folder.mkdir(exist_ok=True)
        self.out, self._temp = folder / "out", tempfile.TemporaryDirectory(dir="/tmp")
        arguments = [*ISACNET, "run", write_scenario(folder, scenario), "--out", self.out, *options]
        super().__init__(arguments, folder / "log", TMPDIR=self._temp.name, **variables)

    def __exit__(self, *_):
        super().__exit__()
        self._temp.cleanup()

    def wait_for_frames(self, count):
        path = self.out / "frames.csv"
        self.wait_for(
            lambda: path.exists() and path.read_bytes().count(b"\n") > 2 * count, f"{count} frames"
        )

    def temporary_files(self):
        return list(Path(self._temp.name).iterdir())

    def rows(self):
        with (self.out / "frames.csv").open() as file:
            return list(csv.DictReader(file))

    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    def assert_ends_cleanly_on_ctrl_c(self):
        self.press_ctrl_c()
        pressed = time.monotonic()
        assert self.status() == 130, self.output
        print(f"ended {time.monotonic() - pressed:.1f} s after Ctrl-C")
        assert "Traceback" not in self.output
        assert self.members() == {}
        assert self.temporary_files() == []

    def assert_summary_covers_the_rows(self, status):
        summary = self.summary()
        assert summary["status"] == status and summary["frames"] >= 50
        frames = [int(row["frame"]) for row in self.rows() if row["mode"] == "plf"]
        assert frames == list(range(summary["frames"]))
        assert summary["modes"]["plf"]["estimates"] == summary["frames"]
        assert (self.out / "report.html").exists()


@pytest.mark.slow
def test_one_of_two_runs_is_interrupted_and_the_other_killed(tmp_path):
    with Run(tmp_path / "a", ENDLESS, "--realtime") as first:  # noqa: SIM117
        with Run(tmp_path / "b", small(frames=10**7, seed=2), "--realtime") as second:
            for run in (first, second):
                run.wait_for_frames(50)
                assert actors(run.members()).keys() == set(NODES)
                hosts = [host for pid in run.members() for host, *_ in tcp_sockets(pid)]
                assert hosts and all(host.is_loopback for host in hosts)

            first.assert_ends_cleanly_on_ctrl_c()
            first.assert_summary_covers_the_rows("interrupted")

            second.wait_for_frames(len(second.rows()) // 2 + 50)
            second.process.kill()
            killed = time.monotonic()
            wait_until(lambda: not second.members(), "the actors to exit by themselves", 60)
            print(f"all processes gone {time.monotonic() - killed:.1f} s after the kill")
            assert second.temporary_files() == []
            with Command([*ISACNET, "report", second.out], tmp_path / "report") as report:
                assert report.status() == 0, report.output
            second.assert_summary_covers_the_rows("abandoned")

    for run, seed in ((first, 1), (second, 2)):
        assert run.summary()["events"] == [] and run.summary()["dropped_messages"] == {}
        x_m = [float(row["x_m"]) for row in run.rows() if row["mode"] == "plf"]
        assert x_m[:50] == inline(small(frames=50, seed=seed)).estimates["plf"].state[:, 0].tolist()


def is_running(title):
    return lambda run: any(title in one for one in run.members().values())


@pytest.mark.parametrize(
    "moment",
    [
        pytest.param(is_running("gcs_server"), id="as-ray-starts"),
        pytest.param(is_running("ray::isacnet_"), id="as-actors-start", marks=pytest.mark.slow),
        pytest.param(
            lambda run: run.output.count(" is up: ") == 6, id="planning", marks=pytest.mark.slow
        ),
    ],
)
def test_ctrl_c_before_the_first_frame_leaves_nothing(tmp_path, moment):
    slow_to_plan = small(ofdm={"subcarriers": 128, "symbols": 64}, planner={"scheme": "paper"})
    with Run(tmp_path, slow_to_plan) as run:
        run.wait_for(lambda: moment(run), "the moment")
        run.assert_ends_cleanly_on_ctrl_c()
        assert not run.out.exists()


@pytest.mark.slow
def test_a_suspended_run_blames_no_node(tmp_path):
    with Run(tmp_path, small(frames=10**7, cluster={"silence_s": 3})) as run:
        run.wait_for_frames(50)
        sleepers = [*actors(run.members()).values(), run.process.pid]
        for pid in sleepers:
            os.kill(pid, signal.SIGSTOP)
        time.sleep(7)
        for pid in reversed(sleepers):
            os.kill(pid, signal.SIGCONT)
            time.sleep(0.05)
        run.wait_for_frames(len(run.rows()) // 2 + 200)
        run.assert_ends_cleanly_on_ctrl_c()
        assert run.summary()["events"] == []


@pytest.mark.slow
def test_actors_on_a_cluster_that_outlives_a_killed_driver_exit(tmp_path):
    """This cluster is on loopback, and so are the driver and the nodes that join it."""
    script = Path(__file__).with_name("loopback_cluster.py")
    with Command([sys.executable, script, tmp_path / "access"], tmp_path / "cluster") as cluster:
        cluster.wait_for((tmp_path / "access").exists, "Ray to start")
        address, token = (tmp_path / "access").read_text().split()
        with Run(tmp_path, ENDLESS, "--address", address, RAY_AUTH_TOKEN=token) as run:
            run.wait_for_frames(50)
            assert actors(cluster.members()).keys() == set(NODES)
            assert run.summary()["encryption_bytes_per_message"] == 0
            run.process.kill()
            wait_until(lambda: not actors(cluster.members()), "the actors to exit", 60)
        cluster.press_ctrl_c()
        cluster.status()
