"""What the receivers sent about one frame: echoes, reports or both, on the links of a space."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from isacnet_fusion.ceilings import Ceilings, ceilings_of
from isacnet_fusion.climb import Starts, climb
from isacnet_fusion.likelihood import Fit
from isacnet_fusion.listing import listed, relisted
from isacnet_fusion.peak_lists import PeakLists
from isacnet_fusion.space import Space
from isacnet_model.arrays import Floats
from isacnet_signal.tables import Tables, blank_tables, without_paths


@cache
def _nothing(has_arrays: bool) -> tuple[Tables, PeakLists]:
    return blank_tables(0, has_arrays), PeakLists.none(has_arrays)


@dataclass(frozen=True)
class Evidence:
    space: Space
    tables: Tables  # of the space's first links
    reports: PeakLists  # of the rest
    unlisted: Floats | None = None  # of the first links, with arrays: what their peaks omit

    @classmethod
    def none(cls, space: Space) -> "Evidence":
        return cls(space, *_nothing(space.deployment.has_arrays))

    @property
    def echo_links(self) -> int:
        return len(self.tables.tx)

    @cached_property
    def ceilings(self) -> Ceilings:
        ceilings = ceilings_of(self.tables)
        return ceilings if self.unlisted is None else ceilings._replace(unlisted=self.unlisted)

    @cached_property
    def lists(self) -> PeakLists:
        """What boxes are judged by, on the links that have no ceilings."""
        if self.tables.profiles is None:
            return self.reports
        return listed(self.space, self.tables.profiles, self.unlisted, self.reports)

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
            tables = relisted(self.space, tables)
        reports = reports.without(claims) if len(claims) else reports
        return Evidence(self.space, tables, reports, self.unlisted)
