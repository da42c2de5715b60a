"""A frame's results beside the truth and the bound. No node ever sees what is worked out here."""

import copy
import math
from collections.abc import Callable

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
from isacnet_nodes.wire.messages import ModeResult

OK, MISSED = "ok", "missed"
Bounds = list[tuple[float | None, float | None]]  # per target: position in m, velocity in m/s


class Scorer:
    def __init__(self, job: Job, truth_of: Callable[[FrameOutcome], Truth | None]) -> None:
        scenario, self._modes = job.scenario, copy.deepcopy(job.modes)
        self._scenario, self._deployment = scenario, Deployment.of(scenario)
        self._truth_of, self._realtime = truth_of, job.realtime
        self._receivers = scenario.rx_names
        detecting = scenario.fusion.false_alarm_per_frame is not None
        # A lone estimate that no test had to pass is scored wherever it lands.
        self._match_radius_m = scenario.fusion.match_radius_m if detecting else math.inf

    def rows(self, outcome: FrameOutcome) -> tuple[list[FrameRow], list[LinkRow]]:
        modes, plan = self._modes, outcome.schedule.as_nodes_see_it
        truth = self._truth_of(outcome)
        jacobian = None
        if truth is not None:
            truth = Truth(self._deployment.as_searched(truth.states), truth.gain)
            jacobian = self._deployment.linearise(truth.states)[1]
        known: dict[object, Bounds] = {}
        frame_rows, link_rows = [], []
        results = outcome.modes or [ModeResult(FUSION_DOWN)] * len(modes)
        for mode, result in zip(modes, results, strict=True):
            limits: Bounds = []
            if truth is not None and jacobian is not None:
                alike = plan.allocation_of(mode), result.noise_w, mode.replaces("bound") and mode
                if alike not in known:
                    pilots = plan.pilots[plan.allocation_of(mode)]
                    with blaming(mode, f"in frame {outcome.frame}"):
                        known[alike] = self._bounds(truth, jacobian, pilots, mode, result.noise_w)
                limits = known[alike]
            frame_rows += self._frame_rows(outcome, mode.name, result, truth, limits)
            for q, link in enumerate(result.links):
                sent = plan.format_of(mode, q)
                link_rows.append(
                    LinkRow(
                        outcome.frame,
                        mode.name,
                        self._receivers[q],
                        sent.name if sent else "",
                        link.fate,
                        link.payload_bytes,
                        link.wire_bytes,
                        link.latency_s,
                        int(link.reordered),
                        link.repeats,
                    )
                )
        return frame_rows, link_rows

    def _bounds(
        self, truth: Truth, jacobian: Floats, pilots: Pilots, mode: Mode, noise_w: bytes
    ) -> Bounds:
        """From the links that took part, at the noise that their codec left them with."""
        deployment, noise = self._deployment, np.frombuffer(noise_w)
        links = np.flatnonzero(np.isfinite(noise))
        if truth.gain is None or not len(links) or not len(truth.states):
            return [(None, None)] * len(truth.states)
        tx = deployment.link_tx[links]
        snr = truth.gain[:, links] * (pilots.total_power_w[tx] / noise[links])
        information: Floats = snr[..., None, None] * pilots.unit_information[tx]
        covariance = bounded(mode, BoundContext(deployment, jacobian[:, links], information))
        if covariance is None:
            return [(None, None)] * len(truth.states)
        position, velocity = (one.tolist() for one in bounds.block_variances(covariance))
        return [
            (math.sqrt(p), math.sqrt(v)) if min(p, v) >= 0 and p + v < math.inf else (None, None)
            for p, v in zip(position, velocity, strict=True)
        ]

    def _frame_rows(
        self,
        outcome: FrameOutcome,
        mode: str,
        result: ModeResult,
        truth: Truth | None,
        limits: Bounds,
    ) -> list[FrameRow]:
        """A row per true target, and one more for each estimate that matches none."""
        size = 2 * self._deployment.dimensions
        states = np.frombuffer(result.states).reshape(-1, size)
        tracks = np.frombuffer(result.tracks).reshape(-1, 1 + size, size)
        actual = np.zeros((0, size)) if truth is None else truth.states
        took_part = np.isfinite(np.frombuffer(result.noise_w)).reshape(-1, len(self._scenario.tx))
        receivers = int(np.count_nonzero(took_part.any(1)))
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
                *(limits[target] if known and target is not None else (None, None)),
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
