"""With arrays: places in the area that give every link the delay and the angles of another.

Such an image lies behind a planar array, round the axis of a line array, or on a grating lobe. So
it is searched for: from starts all over the area, down to where the coordinates agree.
"""

from dataclasses import replace

import numpy as np

from isacnet_model.aperture import TOLD_BY_PATTERNS
from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment, at_rest, wrapped

_PLACES, _STARTS, _STEPS = 40, 24, 20
_MOST_STATIONS = 6  # of each kind, in the search; what it finds is then held against them all
_LONGEST_STEP, _SETTLED, _ELSEWHERE = 0.25, 1e-5, 0.01  # of the area's diagonal
_EXACT_BINS = 1e-3
_ALIKE_BINS = 0.25  # two echoes this far apart share 80% of their power


def image_warnings(deployment: Deployment) -> list[str]:
    """Exact images count wherever they are, and close likenesses if most places have one."""
    low_m, high_m = deployment.area_m.T
    draws = np.random.default_rng(0).uniform(low_m, high_m, (_PLACES, 1 + _STARTS, len(low_m)))
    places_m = draws[:, 0]
    found = _descended(_first_stations(deployment), places_m, draws[:, 1:])
    likest = [_likest(deployment, *pair) for pair in zip(places_m, found, strict=True)]
    misfit_bins = np.array([misfit for misfit, _ in likest])
    if (is_exact := misfit_bins < _EXACT_BINS).any():
        how, share, outcome = "just", is_exact.mean(), "such frames get the status `ambiguous`"
    elif (share := np.mean(misfit_bins < _ALIKE_BINS)) > 0.5:
        how, outcome = "much", "in noise the image may be reported, or the status `ambiguous`"
    else:
        return []
    pair_m = np.array([places_m[worst := int(misfit_bins.argmin())], likest[worst][1]])
    place, image = (", ".join(f"{value:.0f}" for value in one) for one in pair_m)
    cause, remedy = _cause(deployment, pair_m)
    return [
        f"{cause}: in about {share:.0%} of sensing.area_m a target looks {how} like one elsewhere, "
        f"as ({place}) m does like ({image}) m, and {outcome}; {remedy}, or add a station"
    ]


def _first_stations(deployment: Deployment) -> Deployment:
    tx_antennas = deployment.antennas[: len(deployment.tx_m)]
    return replace(
        deployment,
        tx_m=deployment.tx_m[:_MOST_STATIONS],
        rx_m=deployment.rx_m[:_MOST_STATIONS],
        antennas=tx_antennas[:_MOST_STATIONS] + deployment.apertures[:_MOST_STATIONS],
    )


def _at_rest(deployment: Deployment, position_m: Floats) -> tuple[Floats, Floats]:
    """Positions (..., d) to their coordinates (..., L, C), and their slopes (..., L, C, d)."""
    coordinates, jacobian = deployment.linearise(at_rest(position_m))
    return coordinates, jacobian[..., : deployment.dimensions]


def _descended(deployment: Deployment, places_m: Floats, starts_m: Floats) -> list[Floats]:
    """For each place (n, d), the others (..., d) at which Gauss-Newton steps come to rest."""
    (low_m, high_m), size = deployment.area_m.T, deployment.dimensions
    diagonal_m, wanted = np.linalg.norm(high_m - low_m), _at_rest(deployment, places_m)[0]
    own, at_m = np.repeat(np.arange(len(places_m)), starts_m.shape[1]), starts_m.reshape(-1, size)
    going, is_settled = np.arange(len(own)), np.zeros(len(own), bool)
    for _ in range(_STEPS):
        coordinates, slopes = _at_rest(deployment, at_m[going])
        apart = wrapped(wanted[own[going]] - coordinates, deployment.periods)
        apart = apart.reshape(len(going), -1, 1)
        slopes = slopes.reshape(len(going), -1, size) * diagonal_m
        step = np.linalg.solve(slopes.mT @ slopes + 1e-6 * np.eye(size), slopes.mT @ apart)[..., 0]
        length = np.linalg.norm(step, axis=1)
        step *= diagonal_m / np.maximum(length / _LONGEST_STEP, 1)[:, None]
        at_m[going], is_settled[going] = (at_m[going] + step).clip(low_m, high_m), length < _SETTLED
        if not len(going := going[length >= _SETTLED]):
            break
    is_settled &= np.linalg.norm(at_m - places_m[own], axis=1) > _ELSEWHERE * diagonal_m
    return [at_m[is_settled & (own == place)] for place in range(len(places_m))]


def _likest(deployment: Deployment, place_m: Floats, images_m: Floats) -> tuple[float, Floats]:
    """Of the images (n, d) that no pattern tells from the place: the least misfit, and whose."""
    both_m = np.vstack([place_m, images_m])
    coordinates, gain = _at_rest(deployment, both_m)[0], deployment.pattern_gain(both_m).mean(-1)
    misfit_bins = np.abs(wrapped(coordinates - coordinates[0], deployment.periods)).max((1, 2))
    misfit_bins[np.abs(np.log(gain / gain[0])) > np.log(TOLD_BY_PATTERNS)] = np.inf
    misfit_bins[0] = np.inf
    return float(misfit_bins.min()), both_m[misfit_bins.argmin()]


def _cause(deployment: Deployment, pair_m: Floats) -> tuple[str, str]:
    """Why a place and its image (2, d) look alike, and what would mend that."""
    apart_bins = np.subtract(*_at_rest(deployment, pair_m)[0])
    if (is_lobe := (np.abs(apart_bins) > deployment.periods / 2).any(1)).any():
        key = f"rx.{deployment.link_rx[is_lobe.argmax()] + 1}.array"
        return f"{key} has grating lobes", "lower its spacing to 0.5, shrink the area"
    directions = deployment.directions(pair_m)[:, len(deployment.tx_m) :]
    for q, aperture in enumerate(deployment.apertures):
        if aperture.elements > 1 and np.prod(directions[:, q] @ aperture.axes[0]) < 0:
            remedy = "keep the area in front of it"
            remedy += ', give it pattern = "tr38901"' * (aperture.pattern == "iso")
            return f"rx.{q + 1}.array cannot tell front from back", remedy
    return (
        "the stations and their arrays do not tell a target from its mirror image",
        "keep the area to one side, give an array both rows and columns",
    )
