"""What a mode may know at each of its steps, and the built-in steps that it may use.

The truth is in none of it. Steps that need Numba import it when they are first used.
"""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from isacnet_fusion.estimate import NO_DETECTION, Verdict
from isacnet_fusion.received import Contribution, Reports
from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_model.streams import Stream
from isacnet_signal.correlator import ArrayEchoes, Correlator, Echoes
from isacnet_signal.window import Window, search_limits

if TYPE_CHECKING:
    from isacnet_fusion.fuser import Fuser

_ONE_ROW = np.zeros(1, int)
Shared = TypeVar("Shared", Pilots, Deployment)


def _read_only(shared: Shared) -> Shared:
    """A copy whose arrays cannot be changed in place, which would spoil the other modes."""
    members = vars(type(shared))
    derived: list[str] = [name for name in members if isinstance(members[name], cached_property)]
    other = copy.copy(shared)
    for name in {*vars(shared), *derived}:
        if isinstance(value := getattr(shared, name), np.ndarray):
            vars(other)[name] = view = value.view()
            view.flags.writeable = False
    return other


class Site:
    """One receiver under one set of pilots: what all its frames and modes share."""

    def __init__(
        self, geometry: Deployment, pilots: Pilots, receiver: int, max_targets: int, seed: int
    ) -> None:
        self.geometry, self.pilots, self.receiver = geometry, pilots, receiver
        self.max_targets, self.seed, self.links = max_targets, seed, geometry.links_of(receiver)
        self.aperture, self.periods = geometry.apertures[receiver], geometry.periods[self.links[0]]
        self.shape = (*self.aperture.element_axis, len(pilots.tx))  # of its samples
        self._latest: tuple[Complexes, Echoes] | None = None

    def echoes(self, samples: Complexes) -> Echoes:
        """Samples ([K,] R) in √W, ready for extraction. Modes with the same ones share the work."""
        samples = np.asarray(samples)
        if self._latest is None or samples is not self._latest[0] or samples.flags.writeable:
            make = self._rows if self.geometry.has_arrays else self.element
            self._latest = samples, make(samples)
        return self._latest[1]

    def by_element(self, samples: Complexes) -> ArrayEchoes:
        """The same, as an array's even where there is none."""
        echoes = self.echoes(samples)
        return echoes if isinstance(echoes, ArrayEchoes) else self._rows(samples)

    def element(self, samples: Complexes, number: int = 0) -> Echoes:
        """Of one element alone."""
        own = samples.reshape(-1, self.shape[-1])[number : number + 1].astype(complex)
        own *= self.geometry.noise_w**-0.5
        return Echoes(self.correlator, own, _ONE_ROW)

    def _rows(self, samples: Complexes) -> ArrayEchoes:
        scaled = np.atleast_2d(samples) * self.geometry.noise_w**-0.5
        return ArrayEchoes(self.correlator, scaled, 0, self.aperture)

    @cached_property
    def shown(self) -> tuple[Deployment, Pilots]:
        return _read_only(self.geometry), _read_only(self.pilots)

    @cached_property
    def correlator(self) -> Correlator:
        return Correlator(self.pilots, Window.of_search(self.geometry).only(self.links))

    @cached_property
    def limits(self) -> Floats:
        return np.stack(search_limits(self.geometry), 1)[self.links]

    @cached_property
    def middles(self) -> Floats:
        """(P, 2) the delay and Doppler in the middle of each link's search."""
        return np.asarray(self.limits.mean(1))


@dataclass(frozen=True)
class Context:
    """One receiver's frame, as both ends of its link know it. It has l links that were heard."""

    frame: int
    heard: Bools  # (P,) the transmitters that were on the air; their links are the l
    site: Site = field(repr=False)
    format: str  # the mode's name, or the format that the planner picked for this receiver
    grid: Complexes | None = field(default=None, repr=False)  # ([K,] N, M), for `encode` alone

    @property
    def receiver(self) -> int:
        return self.site.receiver

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the samples: (R,), or (K, R) at an array of K elements."""
        return self.site.shape

    @property
    def pilots(self) -> Pilots:
        """`values`, `power_w`, `tx`, `subcarrier` and `symbol`, each (R,) as the samples are."""
        return self.site.shown[1]

    @property
    def geometry(self) -> Deployment:
        return self.site.shown[0]

    @property
    def noise_w(self) -> float:
        """Per RE."""
        return self.site.geometry.noise_w

    @property
    def limits(self) -> Floats:
        """(l, 2, 2) each link's lowest and highest (delay, Doppler) in the search, in bins."""
        return self.site.limits[self.heard]

    @cached_property
    def generator(self) -> np.random.Generator:
        """Seeded by scenario, mode, receiver and frame, so both ends draw the same numbers."""
        return Stream(self.site.seed, f"mode {self.format}", self.receiver).at(self.frame)

    def maps(self, samples: Complexes) -> tuple[Floats, Floats, Floats]:
        """Strengths (l, D, V) over the search, with their delays (l, D) and Dopplers (l, V).

        A strength is |a^H y|^2 / (|a|^2 noise): 1 on noise, and the link's SNR plus 1 on an echo.
        At an array, each cell has its strongest beam.
        """
        echoes = self.site.echoes(samples)
        origin, (delays, dopplers) = echoes.origin[self.heard], echoes.correlator.window.offsets
        return echoes.maps[self.heard], origin[:, :1] + delays, origin[:, 1:] + dopplers

    def peaks(self, samples: Complexes, count: int = 1, resolve: bool = True) -> Reports:
        """Each link's `count` strongest peaks, each at its exact maximum.

        With several targets they are first freed of each other's lobes, unless `resolve` is off.
        """
        from isacnet_signal.resolution import resolved_peaks
        from isacnet_signal.summits import ml_peaks

        echoes, targets = self.site.echoes(samples), self.site.max_targets
        if resolve and targets > 1:
            return Reports.of(resolved_peaks(echoes, count, targets), self.heard)
        return Reports.of(ml_peaks(echoes, count), self.heard)


@lru_cache(2)  # a plan has at most two allocations
def _shown_of(fuser: "Fuser") -> tuple[Deployment, Pilots]:
    return _read_only(fuser.deployment), _read_only(fuser.pilots)


class FusionContext:
    """One frame at the fusion center."""

    def __init__(self, fuser: "Fuser", frame: int, threshold: float | None, seed: int) -> None:
        self._fuser, self._seed = fuser, seed
        self.frame, (self.geometry, self.pilots) = frame, _shown_of(fuser)
        self.max_targets, self.threshold = fuser.max_targets, threshold
        self.best_score = -np.inf  # of the searches so far
        self._has_searched = False

    @cached_property
    def generator(self) -> np.random.Generator:
        return Stream(self._seed, "fusion rule").at(self.frame)

    def search(self, received: list[Contribution]) -> Verdict:
        """The most likely targets, given samples, reports or both. Its `states` are (T, 2d)."""
        return self._noted(self._fuser.search(received, self.threshold))

    def least_squares(self, received: list[Contribution], weighted: bool = True) -> Verdict:
        """The paper's PLF: one state fitted to each link's first report, whether they agree or not.

        Unweighted, it counts path lengths in m and their rates in m/s alike.
        """
        return self._noted(self._fuser.least_squares(received, weighted, self.threshold))

    def given(self, received: list[Contribution], states: Floats) -> Verdict:
        """For states (T, 2d) found some other way: their covariances and scores.

        Unless a search has already held the frame to the threshold, each score is held to it.
        """
        verdict = self._fuser.given(received, states)
        if self._has_searched or self.threshold is None or verdict.basis is None:
            return verdict
        self.best_score = max([self.best_score, *(one.score for one in verdict.estimates)])
        kept = tuple(one for one in verdict.estimates if one.score > self.threshold)
        return replace(verdict, estimates=kept) if kept else Verdict(NO_DETECTION)

    def _noted(self, verdict: Verdict) -> Verdict:
        self.best_score, self._has_searched = max(self.best_score, verdict.score), True
        return verdict
