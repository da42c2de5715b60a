"""What the receivers sent about one frame: echoes, reports or both, on the links of a space."""

from dataclasses import dataclass, replace

import numpy as np

from isacnet_fusion.climb import Starts, climb
from isacnet_fusion.likelihood import Fit
from isacnet_fusion.reports import NO_REPORTS, Reports
from isacnet_fusion.space import Space
from isacnet_model.arrays import Floats
from isacnet_signal.tables import Tables, blank_tables, without_paths

NO_TABLES = blank_tables(0)


@dataclass(frozen=True)
class Evidence:
    space: Space
    tables: Tables = NO_TABLES  # of the space's first links
    reports: Reports = NO_REPORTS  # of the rest

    @property
    def echo_links(self) -> int:
        return len(self.tables.tx)

    def refine(self, states: Floats, needed: float = -np.inf) -> Fit:
        """From states (T, 2d) to the nearest maximum. It gives up if `needed` is out of reach."""
        starts = Starts(np.array(states[None], order="C"), np.zeros(1), np.zeros(1))
        return climb(self.space.frame, self.tables, self.reports, starts, needed)

    def without(self, fit: Fit, spared: int | None = None) -> "Evidence":
        """What is left once the targets of a fit are accounted for, all but the one `spared`."""
        echoes = self.echo_links
        amplitude, claims = fit.amplitude[:echoes].copy(), fit.claims[echoes:].copy()
        if spared is not None:
            amplitude[:, spared], claims[:, spared] = 0, -1
        tables = without_paths(self.tables, fit.coordinates[:echoes], amplitude)
        return replace(self, tables=tables, reports=self.reports.without(claims))
