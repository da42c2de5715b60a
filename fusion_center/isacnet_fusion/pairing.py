"""Pairing each link's paths with targets, by how well the links agree and not by strength.

The strongest paths of different links often belong to different targets, and any d links agree
on some state. A search by strength therefore finds ghosts first, which then hide the real ones.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from isacnet_fusion.evidence import Evidence
from isacnet_fusion.likelihood import Fit
from isacnet_fusion.peak_lists import AGREEMENT, LIKELIHOOD, PeakLists, angle_periods
from isacnet_fusion.search import SURE_STRENGTH, TIE, Search
from isacnet_fusion.ties import distances
from isacnet_model.arrays import Floats
from isacnet_signal.correlator import FALSE_PATHS
from isacnet_signal.resolution import resolve_paths

# In log-likelihood: what a fit can lose by paths that are out of place, and leave no clear peak.
_HIDDEN_MISFIT = 60.0
_BY_AGREEMENT = Search(margin=0, fine=True, widest=1)


def paths_of(evidence: Evidence, most: int, fit: Fit | None = None) -> Evidence:
    """Every link as a list of paths: its reports, or up to `most` that are resolved here.

    A fit's targets are the first guess at their paths.
    """
    space, reports, echoes = evidence.space, evidence.reports, evidence.echo_links
    places = max(most * bool(echoes), reports.strength.shape[1])
    strength = np.zeros((len(space.links), places))
    coordinates = np.zeros((*strength.shape, space.deployment.coordinate_count))
    if echoes:
        start = None if fit is None else fit.coordinates[:echoes]
        paths = resolve_paths(evidence.tables, most, space.noise_level(FALSE_PATHS)[:echoes], start)
        coordinates[:echoes, :most], strength[:echoes, :most] = paths.coordinates, paths.own
    coordinates[echoes:, : reports.strength.shape[1]] = reports.coordinates
    strength[echoes:, : reports.strength.shape[1]] = reports.strength
    return _as_evidence(evidence, coordinates, strength)


def pair(paths: Evidence, most: int, first: Floats | None = None) -> Floats:
    """(T, 2d) up to `most` states, the best agreed first, or after the states `first`."""
    space = paths.space
    states = [] if first is None else list(first)
    rest = paths if first is None else _without(paths, paths.refine(first))
    while len(states) < most and space.can_fix(np.any(rest.reports.strength, 1)):
        fit = _BY_AGREEMENT(rest).fit
        if fit is None or not space.can_fix(fit.claims[:, 0] >= 0):
            break
        states.append(fit.states[0])
        rest = _without(rest, fit)
    return np.reshape(states, (-1, 2 * space.dimensions))


def other_pairings(evidence: Evidence, fit: Fit) -> Iterator[Floats]:
    """Other sets of states (T, 2d) that put nearly the same paths on every link."""
    targets = len(fit.states)
    # With one strength for a link's paths, every state that fits a path on each scores the same.
    strength = np.repeat(np.maximum(fit.own.min(1, keepdims=True), SURE_STRENGTH), targets, 1)
    exact = _as_evidence(evidence, fit.coordinates, strength, LIKELIHOOD)
    # The fit itself may miss its paths by a little, and a better one then differs by as much.
    margin = min(_HIDDEN_MISFIT, TIE + (total := strength[:, 0].sum()) / 8)
    found, tried = replace(_BY_AGREEMENT, margin=margin)(exact, total - margin), fit.states
    for state in () if found.fit is None else (found.fit.states, *found.rivals):
        if distances(fit, state).min() > 1 and np.abs(tried - state).max(1).min() > 1e-2:
            states = pair(_as_evidence(evidence, fit.coordinates, strength), targets, state)
            tried = np.concatenate([tried, states])
            if len(states) == targets:
                yield states


def _as_evidence(
    evidence: Evidence, coordinates: Floats, strength: Floats, rule: int = AGREEMENT
) -> Evidence:
    space = evidence.space
    unit = space.unit_information + 1e-9 * np.eye(coordinates.shape[2])
    periods = angle_periods(space, len(unit))
    reports = PeakLists(coordinates, strength, unit, np.zeros(len(unit)), rule, periods)
    return replace(Evidence.none(space), reports=reports)


def _without(paths: Evidence, fit: Fit) -> Evidence:
    return replace(paths, reports=paths.reports.without(fit.claims))
