"""What the receivers sent about one frame: echoes, reports or both, on the links of a space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacnet_fusion.ceilings import Ceilings, ceilings_of
from isacnet_fusion.climb import Starts, climb
from isacnet_fusion.likelihood import Fit
from isacnet_fusion.peak_lists import NO_REPORTS, PeakLists
from isacnet_fusion.space import Space
from isacnet_model.arrays import Floats
from isacnet_signal.tables import Tables, blank_tables, without_paths

NO_TABLES = blank_tables(0)


@dataclass(frozen=True)
class Evidence:
    space: Space
    tables: Tables = NO_TABLES  # of the space's first links
    reports: PeakLists = NO_REPORTS  # of the rest

    @property
    def echo_links(self) -> int:
        return len(self.tables.tx)

    @cached_property
    def ceilings(self) -> Ceilings:
        return ceilings_of(self.tables)

    def refine(self, states: Floats, needed: float = -np.inf) -> Fit:
        """From states (T, 2d) to the nearest maximum. It gives up if `needed` is out of reach."""
        starts = Starts(np.array(states[None], order="C"), np.zeros(1), np.zeros(1))
        return climb(self.space.frame, self.tables, self.reports, starts, needed)

    def fit_at(self, states: Floats) -> Fit:
        """At states (T, 2d), just as they are."""
        return self.refine(states, np.inf)

    def without(self, fit: Fit, spared: int | None = None) -> "Evidence":
        """What is left once the targets of a fit are accounted for, all but the one `spared`."""
        echoes = self.echo_links
        amplitude, claims = fit.amplitude[:echoes].copy(), fit.claims[echoes:].copy()
        if spared is not None:
            amplitude[:, spared], claims[:, spared] = 0, -1
        tables, reports = self.tables, self.reports
        if echoes:
            tables = without_paths(tables, fit.coordinates[:echoes], amplitude)
        return Evidence(self.space, tables, reports.without(claims) if len(claims) else reports)
