"""A frame's results beside the truth and the bound. No node ever sees what is worked out here."""

import math
from collections.abc import Callable

import numpy as np

from isacnet._results.rows import FrameRow, LinkRow
from isacnet_fusion.estimate import NO_DETECTION
from isacnet_model import bounds
from isacnet_model.arrays import Floats
from isacnet_model.channel.scene import Truth
from isacnet_model.geometry import Deployment
from isacnet_model.modes import AUTO, parse_format
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Scenario
from isacnet_nodes.conductor import FUSION_DOWN, FrameOutcome
from isacnet_nodes.wire.messages import ModeResult

OK, MISSED = "ok", "missed"
Bounds = list[tuple[float | None, float | None]]  # per target: position in m, velocity in m/s
_UNKNOWN = (None,) * 4


class Scorer:
    def __init__(
        self, scenario: Scenario, truth_of: Callable[[FrameOutcome], Truth | None], realtime: bool
    ) -> None:
        self._scenario, self._deployment = scenario, Deployment.of(scenario)
        self._truth_of, self._realtime = truth_of, realtime
        self._receivers = scenario.rx_names
        detecting = scenario.fusion.false_alarm_per_frame is not None
        # A lone estimate that no test had to pass is scored wherever it lands.
        self._match_radius_m = scenario.fusion.match_radius_m if detecting else math.inf

    def rows(self, outcome: FrameOutcome) -> tuple[list[FrameRow], list[LinkRow]]:
        modes, plan = self._scenario.fusion.modes, outcome.schedule.as_nodes_see_it
        truth = self._truth_of(outcome)
        jacobian = None if truth is None else self._deployment.linearise(truth.states)[1]
        known: dict[object, Bounds] = {}
        frame_rows, link_rows = [], []
        results = outcome.modes or [ModeResult(FUSION_DOWN)] * len(modes)
        for mode, result in zip(modes, results, strict=True):
            limits: Bounds = []
            if truth is not None and jacobian is not None:
                form = parse_format("slf" if mode == AUTO else mode)
                alike = plan.allocation_of(mode), result.noise_w, form.fft_points, form.weighted
                if alike not in known:
                    pilots = plan.pilots[plan.allocation_of(mode)]
                    known[alike] = self._bounds(truth, jacobian, pilots, form.name, result.noise_w)
                limits = known[alike]
            frame_rows += self._frame_rows(outcome, mode, result, truth, limits)
            for q, link in enumerate(result.links):
                sent = plan.format_of(mode, q)
                link_rows.append(
                    LinkRow(
                        outcome.frame,
                        mode,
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
        self, truth: Truth, jacobian: Floats, pilots: Pilots, mode: str, noise_w: bytes
    ) -> Bounds:
        """From the links that took part, at the noise that their codec left them with."""
        deployment, form, noise = self._deployment, parse_format(mode), np.frombuffer(noise_w)
        links = np.flatnonzero(np.isfinite(noise))
        if truth.gain is None or not len(links) or not len(truth.states):
            return [(None, None)] * len(truth.states)
        tx = deployment.link_tx[links]
        snr = truth.gain[:, links] * (pilots.total_power_w[tx] / noise[links])
        information: Floats = snr[..., None, None] * pilots.unit_information[tx]
        information = bounds.reported_information(deployment.ofdm, information, form)
        covariance = bounds.fused_covariance(
            deployment, jacobian[:, links], information, form.weighted
        )
        position, velocity = (one.tolist() for one in bounds.block_variances(covariance))
        return [
            (math.sqrt(p), math.sqrt(v)) if 0 <= p + v < math.inf else (None, None)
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
        states = np.frombuffer(result.states).reshape(-1, 4)
        tracks = np.frombuffer(result.tracks).reshape(-1, 5, 4)
        actual = np.zeros((0, 4)) if truth is None else truth.states
        took_part = np.isfinite(np.frombuffer(result.noise_w)).reshape(-1, len(self._scenario.tx))
        receivers = int(np.count_nonzero(took_part.any(1)))
        latency_s = outcome.wall_latency_s if self._realtime and outcome.modes else None

        def row(target: int | None, estimate: int | None, status: str) -> FrameRow:
            known = target is not None and truth is not None
            tracked = estimate is not None and len(tracks) > 0
            return FrameRow._make(
                (
                    *(outcome.frame, mode, target, status, receivers, outcome.schedule.version),
                    *(_UNKNOWN if estimate is None else states[estimate].tolist()),
                    *(actual[target].tolist() if known else _UNKNOWN),
                    *(limits[target] if known and target is not None else (None, None)),
                    *(tracks[estimate, 0].tolist() if tracked else _UNKNOWN),
                    _nees(tracks[estimate], actual[target]) if tracked and known else None,
                    latency_s,
                )
            )

        if truth is None:
            return [row(t, t, OK) for t in range(len(states))] or [row(0, None, result.status)]
        matches = _match(actual, states, self._match_radius_m)
        failure = MISSED if result.status in (OK, NO_DETECTION) else result.status
        rows = [row(t, matches.get(t), OK if t in matches else failure) for t in range(len(actual))]
        rows += [row(None, e, OK) for e in range(len(states)) if e not in matches.values()]
        return rows or [row(None, None, result.status)]


def _match(actual: Floats, states: Floats, radius_m: float) -> dict[int, int]:
    """Each true target's estimate, by the assignment that minimises GOSPA."""
    if not len(actual) or not len(states):
        return {}
    if len(actual) == len(states) == 1:
        return {0: 0} if math.dist(actual[0, :2], states[0, :2]) < radius_m else {}
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    distance_m = np.linalg.norm(actual[:, None, :2] - states[:, :2], axis=-1)
    pairs = zip(*linear_sum_assignment(np.minimum(distance_m, radius_m) ** 2), strict=True)
    return {int(t): int(e) for t, e in pairs if distance_m[t, e] < radius_m}


def _nees(track: Floats, state: Floats) -> float:
    """The squared error in units of the track's own covariance: 4 on average, if that is honest."""
    error = track[0] - state
    return float(error @ np.linalg.solve(track[1:], error))
