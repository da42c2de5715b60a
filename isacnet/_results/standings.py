"""Each mode's error and load while a run goes on. The summary is worked out apart from this."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from isacnet._results.rows import FrameRow, LinkRow, distances
from isacnet._results.tables import Table, number
from isacnet_model.scenario import Scenario
from isacnet_nodes.wire.messages import WARMUP


@dataclass
class _Sums:
    targets: int = 0
    estimates: int = 0
    position_m2: float = 0
    velocity_m2ps2: float = 0
    messages: int = 0
    wire_bytes: int = 0


class Standings:
    def __init__(self, scenario: Scenario) -> None:
        self._sums = {mode: _Sums() for mode in scenario.fusion.modes}
        self._bps_per_byte = 8 * len(scenario.rx) / scenario.ofdm.frame_period_s

    def add(self, frame_rows: Iterable[FrameRow], link_rows: Iterable[LinkRow]) -> None:
        for row in frame_rows:
            if row.truth is not None and row.status != WARMUP:
                sums = self._sums[row.mode]
                sums.targets += 1
                if row.state is not None:
                    error_m, error_mps = distances(row.state, row.truth)
                    sums.estimates += 1
                    sums.position_m2 += error_m**2
                    sums.velocity_m2ps2 += error_mps**2
        for link in link_rows:
            sums = self._sums[link.mode]
            sums.messages += 1
            sums.wire_bytes += link.wire_bytes

    def table(self) -> Table:
        rows = [
            [
                mode,
                *(
                    number(math.sqrt(total / one.estimates) if one.estimates else None)
                    for total in (one.position_m2, one.velocity_m2ps2)
                ),
                number(1 - one.estimates / one.targets if one.targets else None, 100, ".1f"),
                number(one.wire_bytes / one.messages * self._bps_per_byte, 1e-3),
            ]
            for mode, one in self._sums.items()
            if one.messages
        ]
        return Table("So far", ["mode", "RMSE\nm", "RMSE\nm/s", "missing\n%", "load\nkbit/s"], rows)
