"""A frame's results beside the truth and the bound. No node ever sees what is worked out here."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from isacnet._results.rows import FrameRow, LinkRow, distances
from isacnet_fusion.estimate import NO_DETECTION
from isacnet_model import bounds
from isacnet_model.arrays import Floats
from isacnet_model.channel.scene import Truth
from isacnet_model.geometry import Deployment, position_of, velocity_of
from isacnet_model.pilots import Pilots
from isacnet_nodes.conductor import FUSION_DOWN, FrameOutcome
from isacnet_nodes.job import Job
from isacnet_nodes.modes.base import BoundContext, Mode
from isacnet_nodes.modes.checked import blaming, bounded
from isacnet_nodes.modes.users_mode import UsersMode
from isacnet_nodes.wire.messages import ModeResult

OK, MISSED = "ok", "missed"
Bounds = list[tuple[float | None, float | None]]  # per target: position in m, velocity in m/s
_NO_BOUNDS = (None, None)


class _Participants(NamedTuple):
    """The links that took part in one mode's frame."""

    noise_w: Floats  # (L,), infinite for the others
    links: bytes  # (L,) booleans
    receivers: int

    @classmethod
    def of(cls, packed_noise_w: bytes, receivers: int) -> Self:
        noise_w = np.frombuffer(packed_noise_w)
        took_part = np.isfinite(noise_w).reshape(receivers, -1)
        return cls(noise_w, took_part.tobytes(), sum(map(any, took_part.tolist())))


class Scorer:
    def __init__(self, job: Job, truth_of: Callable[[FrameOutcome], Truth | None]) -> None:
        scenario, self._modes = job.scenario, copy.deepcopy(job.modes)
        self._deployment = Deployment.of(scenario)
        self._truth_of, self._realtime = truth_of, job.realtime
        self._receivers = scenario.rx_names
        detecting = scenario.fusion.false_alarm_per_frame is not None
        # A lone estimate that no test had to pass is scored wherever it lands.
        self._match_radius_m = scenario.fusion.match_radius_m if detecting else math.inf

    @property
    def takes_many(self) -> bool:
        """A user's `bound` is promised one frame at a time, and in order."""
        return not any(isinstance(m, UsersMode) and m.replaces("bound") for m in self._modes)

    def rows(self, outcomes: Sequence[FrameOutcome]) -> tuple[list[FrameRow], list[LinkRow]]:
        """A frame's rows are the same to the bit, whichever others come with it."""
        down = (ModeResult(FUSION_DOWN),) * len(self._modes)
        results = [outcome.modes or down for outcome in outcomes]
        truths = [self._truth_of(outcome) for outcome in outcomes]
        noises = {one.noise_w for by_mode in results for one in by_mode}
        parts = {noise_w: _Participants.of(noise_w, len(self._receivers)) for noise_w in noises}
        limits = self._limits(outcomes, truths, parts)
        frame_rows, link_rows = [], []
        for place, (outcome, truth) in enumerate(zip(outcomes, truths, strict=True)):
            actual = None if truth is None else self._deployment.as_searched(truth.states)
            for index, (mode, result) in enumerate(zip(self._modes, results[place], strict=True)):
                receivers, own = parts[result.noise_w].receivers, limits.get((place, index))
                frame_rows += self._frame_rows(outcome, mode.name, result, receivers, actual, own)
                link_rows += self._link_rows(outcome, mode, result)
        return frame_rows, link_rows

    def _link_rows(self, outcome: FrameOutcome, mode: Mode, result: ModeResult) -> list[LinkRow]:
        plan = outcome.schedule.as_nodes_see_it
        return [
            LinkRow(
                outcome.frame,
                mode.name,
                self._receivers[q],
                sent.name if (sent := plan.format_of(mode, q)) else "",
                link.fate,
                link.payload_bytes,
                link.wire_bytes,
                link.latency_s,
                int(link.reordered),
                link.repeats,
            )
            for q, link in enumerate(result.links)
        ]

    def _limits(
        self,
        outcomes: Sequence[FrameOutcome],
        truths: list[Truth | None],
        parts: dict[bytes, _Participants],
    ) -> dict[tuple[int, int], Bounds]:
        """By the places of frame and mode. Those with the same plan and links share one call."""
        states: list[Floats] = []
        gains, targets, alike = [], {}, defaultdict(list)
        for place, (outcome, truth) in enumerate(zip(outcomes, truths, strict=True)):
            if truth is None or truth.gain is None or not len(truth.states):
                continue
            targets[place] = range(len(states), len(states) + len(truth.states))
            states += list(truth.states)
            gains += list(truth.gain)
            for index, result in enumerate(outcome.modes or ()):
                if (part := parts[result.noise_w]).receivers:
                    alike[index, outcome.schedule, part.links].append((place, part.noise_w))
        if not alike:
            return {}
        jacobian = self._deployment.linearise(self._deployment.as_searched(np.array(states)))[1]
        gain = np.array(gains)
        limits: dict[tuple[int, int], Bounds] = {}
        for (index, schedule, _), members in alike.items():
            mode, plan = self._modes[index], schedule.as_nodes_see_it
            rows = [row for place, _ in members for row in targets[place]]
            noise_w = np.array([one for place, one in members for _ in targets[place]])
            pilots = plan.pilots[plan.allocation_of(mode)]
            with blaming(mode, f"in frame {outcomes[members[0][0]].frame}"):
                found = iter(self._bounds(gain[rows], jacobian[rows], pilots, mode, noise_w))
            for place, _ in members:
                limits[place, index] = [next(found) for _ in targets[place]]
        return limits

    def _bounds(
        self, gain: Floats, jacobian: Floats, pilots: Pilots, mode: Mode, noise_w: Floats
    ) -> Bounds:
        """From the links that took part, at the noise that their codec left them with.

        For n targets, of any frames: gains and noise (n, L), and Jacobians (n, L, C, 2d).
        """
        deployment, links = self._deployment, np.flatnonzero(np.isfinite(noise_w[0]))
        tx = deployment.link_tx[links]
        # `take` lays its result out alike for any n, and so sums are taken in the same order.
        snr = gain.take(links, 1) * (pilots.total_power_w[tx] / noise_w.take(links, 1))
        snr *= deployment.link_elements[links]
        unit = bounds.link_unit_information(deployment, pilots.unit_information)
        information: Floats = snr[..., None, None] * unit[links]
        covariance = bounded(mode, BoundContext(deployment, jacobian.take(links, 1), information))
        if covariance is None:
            return [_NO_BOUNDS] * len(gain)
        position, velocity = (one.tolist() for one in bounds.block_variances(covariance))
        return [
            (math.sqrt(p), math.sqrt(v) if v < math.inf else None)  # as for one link with an array
            if 0 <= p < math.inf and v >= 0
            else _NO_BOUNDS
            for p, v in zip(position, velocity, strict=True)
        ]

    def _frame_rows(
        self,
        outcome: FrameOutcome,
        mode: str,
        result: ModeResult,
        receivers: int,
        truth: Floats | None,
        limits: Bounds | None,
    ) -> list[FrameRow]:
        """A row per true target (T, 2d), and one more for each estimate that matches none."""
        size = 2 * self._deployment.dimensions
        states = np.frombuffer(result.states).reshape(-1, size)
        tracks = np.frombuffer(result.tracks).reshape(-1, 1 + size, size)
        actual = np.zeros((0, size)) if truth is None else truth
        latency_s = outcome.wall_latency_s if self._realtime and outcome.modes else None

        def row(target: int | None, estimate: int | None, status: str) -> FrameRow:
            known = target is not None and truth is not None
            tracked = estimate is not None and len(tracks) > 0
            return FrameRow(
                outcome.frame,
                mode,
                target,
                status,
                receivers,
                outcome.schedule.version,
                None if estimate is None else states[estimate].tolist(),
                actual[target].tolist() if known else None,
                *(limits[target] if limits and target is not None else _NO_BOUNDS),
                tracks[estimate, 0].tolist() if tracked else None,
                _nees(tracks[estimate], actual[target]) if tracked and known else None,
                latency_s,
                result.track_ids[estimate] if estimate is not None and result.track_ids else None,
                int(result.capped),
                result.fits[estimate] if estimate is not None and result.fits else "",
            )

        if truth is None:
            rows = [row(t, t, OK) for t in range(len(states))]
            is_whole = rows and result.status == OK
            return rows if is_whole else [*rows, row(len(rows), None, result.status)]
        matches = _match(actual, states, self._match_radius_m, self._deployment.bin_sizes)
        failure = MISSED if result.status in (OK, NO_DETECTION) else result.status
        rows = [row(t, matches.get(t), OK if t in matches else failure) for t in range(len(actual))]
        rows += [row(None, e, OK) for e in range(len(states)) if e not in matches.values()]
        return rows or [row(None, None, result.status)]


def _match(actual: Floats, states: Floats, radius_m: float, bin_sizes: Floats) -> dict[int, int]:
    """Each true target's estimate, among those whose position lies within the radius.

    Two targets that cross are at one place, so velocity counts too: a Doppler bin as a delay bin.
    A pair at that distance e costs e^2 / (1 + e^2 / radius^2), always less than no match, radius^2.
    """
    if not len(actual) or not len(states):
        return {}
    if len(actual) == len(states) == 1:
        return {0: 0} if distances(actual[0].tolist(), states[0].tolist())[0] < radius_m else {}
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    squares = (actual[:, None] - states) ** 2
    apart_m2 = position_of(squares).sum(-1)
    near = apart_m2 < radius_m**2
    apart_m2 += velocity_of(squares).sum(-1) * (bin_sizes[0] / bin_sizes[1]) ** 2
    cost_m2 = np.where(near, apart_m2 / (1 + apart_m2 / radius_m**2), radius_m**2)
    pairs = zip(*linear_sum_assignment(cost_m2), strict=True)
    return {int(t): int(e) for t, e in pairs if near[t, e]}


def _nees(track: Floats, state: Floats) -> float:
    """The squared error in units of the track's own covariance: 2d on average, if it is honest."""
    error = track[0] - state
    return float(error @ np.linalg.solve(track[1:], error))
