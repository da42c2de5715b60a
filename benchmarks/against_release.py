"""Speed and accuracy, side by side with the last release. The two take turns on an idle machine."""

import argparse
import statistics
import tempfile

from release import both_versions

# The public API alone, which both have. Times are those of the frames that a longer run adds.
INLINE = """
import json, sys, time
import isacnet

source, plan, modes, changes, frames = json.loads(sys.argv[1])

def run(frames):
    scenario = isacnet.load_scenario(source, changes | {"frames": frames})
    started = time.process_time()
    summary = isacnet.run(scenario, modes=modes, plan=plan, backend="inline").summary
    return time.process_time() - started, next(iter(summary.modes.values()))

_, (short_s, _), (long_s, found) = run(4), run(4), run(4 + frames)
print(json.dumps([(long_s - short_s) / frames, found.position_rmse_m, found.velocity_rmse_mps]))
"""
ON_RAY = """
import json, sys
import isacnet
from isacnet_nodes.backends.ray_session import ray_session

source, plan, mode_lists, frames = json.loads(sys.argv[1])
scenario = isacnet.load_scenario(source, {"frames": frames})
with ray_session():
    runs = [isacnet.run(scenario, modes=modes, plan=plan) for modes in mode_lists]
print(json.dumps([run.summary.frames_per_second for run in runs]))
"""
PLAN = "import json, sys, isacnet; source, out = json.loads(sys.argv[1]); "
PLAN += "isacnet.plan(isacnet.load_scenario(source), out=out, force=True); print(0)"
# A 100 MHz NR carrier and nine links, in the five default modes.
WIDE = """
tx = [
    {position_m = [290, 0], power_dbm = 52},
    {position_m = [-145, 251], power_dbm = 52},
    {position_m = [-145, -251], power_dbm = 52},
]
rx = [{position_m = [145, 251]}, {position_m = [-290, 0]}, {position_m = [145, -251]}]
ofdm = {carrier_hz = 3.5e9, spacing_hz = 30e3, subcarriers = 3276, symbols = 56, cp_ratio = 0.0703}
target = [{position_m = [0, 0], position_spread_m = [180, 180], velocity_spread_mps = [20, 20]}]
sensing = {snr_db = 30, area_m = [[-190, 190], [-190, 190]], max_speed_mps = 45}
planner = {scheme = "random", random_density = 0.1}
"""


class Contest:
    def __init__(self, ours, release, folder, rounds, scale):
        self._versions, self._folder = (ours, release), folder
        self._rounds, self._scale = rounds, scale

    def inline(self):
        """An inline frame of the paper's scenario, and the RMSEs of 1,000 frames"""
        plan, frames = self._plan(None), self._frames(1000)
        for mode in ("slf", "plf", "plf-top4"):
            for snr_db in (30, 16, 10):
                question = None, plan, [mode], {"sensing.snr_db": snr_db}, frames
                new, old = self._answers(INLINE, *question, rounds=self._rounds * (snr_db == 30))
                print(
                    f"  {mode} at {snr_db} dB: {old[0] / new[0]:.2f} times the speed "
                    f"({new[0] * 1e3:.2f} ms against {old[0] * 1e3:.2f}); RMSE over the release's: "
                    f"position {new[1] / old[1]:.3f}, velocity {new[2] / old[2]:.3f}"
                )

    def ray(self):
        """Frames a second of the paper's scenario on Ray"""
        modes = ("slf", "plf-top4")
        question = None, self._plan(None), [[mode] for mode in modes], self._frames(4000)
        for mode, new, old in zip(modes, *self._answers(ON_RAY, *question), strict=True):
            print(f"  {mode}: {new / old:.2f} times ({new:.0f} against {old:.0f})")

    def frontier(self):
        """`isacnet study frontier`, from start to end"""
        command = "study", "frontier", "--set", f"frames={self._frames(1000)}"
        self._plan(None)
        new, old = (version.seconds(*command) for version in self._versions)
        print(f"  {old / new:.2f} times the speed ({new:.1f} s against {old:.1f})")

    def wide(self):
        """Nine links on a 100 MHz carrier, in five modes"""
        (self._folder / "wide.toml").write_text(WIDE)
        plan, frames = self._plan("wide.toml"), self._frames(30)
        new, old = self._answers(INLINE, "wide.toml", plan, None, {}, frames, rounds=1)
        print(f"  inline: {old[0] / new[0]:.2f} times ({new[0]:.3f} s against {old[0]:.3f})")
        (new,), (old,) = self._answers(ON_RAY, "wide.toml", plan, [None], 3 * frames, rounds=1)
        print(f"  on Ray: {new / old:.2f} times ({new:.2f} frames a second against {old:.2f})")

    def start(self):
        """`isacnet run` with nothing compiled, the same again, and `--help`"""
        with tempfile.TemporaryDirectory() as cache:

            def run(version):
                return [version.seconds("run", ISACNET_CACHE=cache)]

            first, later = self._medians(run, rounds=1), self._medians(run)
        asked = self._medians(lambda version: [version.seconds("--help")])
        for name, ((new,), (old,)) in {"first": first, "later": later, "--help": asked}.items():
            print(f"  {name}: {new - old:+.2f} s ({new:.2f} against {old:.2f})")

    def _plan(self, source):
        """Both run on our plan. A first run also leaves the kernels compiled."""
        ours, out = self._versions[0], f"plan-{source}"
        if not (self._folder / out).exists():
            ours.answer(PLAN, source, out)
            ours.seconds("run", "--backend", "inline", "--set", "frames=1")
        return f"{out}/plan.npz"

    def _frames(self, usual):
        return max(round(usual * self._scale), 4)

    def _answers(self, program, *question, rounds=None):
        return self._medians(lambda version: version.answer(program, *question), rounds)

    def _medians(self, measure, rounds=None):
        """For ours and then the release, the median of each figure in the list that it measures."""
        turns = range(self._rounds if rounds is None else max(rounds, 1))
        found = [[measure(version) for version in self._versions] for _ in turns]
        return [
            [statistics.median(figure) for figure in zip(*own, strict=True)]
            for own in zip(*found, strict=True)
        ]


def main():
    parts = ("inline", "ray", "frontier", "wide", "start")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    parser.add_argument("--rounds", type=int, default=3, help="turns, of which the median counts")
    parser.add_argument("--scale", type=float, default=1, help="a factor on every count of frames")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part is called {unknown.pop()}")
    with both_versions() as versions:
        contest = Contest(*versions, options.rounds, options.scale)
        for part in options.parts or parts:
            print(getattr(contest, part).__doc__, flush=True)
            getattr(contest, part)()


if __name__ == "__main__":
    main()
