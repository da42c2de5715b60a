"""Stations in one plane see a target and its mirror image alike.

For a search at a known height that plane is upright: a line on the map, whatever their heights.
"""

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment

_EXACT = 1e-6  # of the network's width: room for rounding
_FLAT = 0.2  # of the network's width. A thicker one has no one mirror that a warning could name
_POINTS_PER_AXIS = 9


def mirror_warnings(deployment: Deployment) -> list[str]:
    """Judged by the plane that fits the stations best."""
    stations_m = deployment.stations_m[:, : deployment.dimensions]
    centre_m = stations_m.mean(0)
    variances_m2, directions = np.linalg.eigh(np.cov(stations_m.T))
    thickness_m, *_, width_m = np.sqrt(np.maximum(variances_m2, 0))
    if thickness_m > _FLAT * width_m:
        return []
    places_m = deployment.lattice_m(_POINTS_PER_AXIS)
    sides_m = (places_m - centre_m) @ directions[:, 0]
    is_exact, reach_m = thickness_m <= _EXACT * width_m, min(sides_m.max(), -sides_m.min())
    shape = "line" if deployment.dimensions == 2 else "plane"
    stand = "on one line" if deployment.dimensions == 2 else "in one plane"
    remedy = f"keep sensing.area_m to one side of the {shape}"
    if deployment.dimensions == 3:
        remedy += f", such as above the highest station, at {stations_m[:, 2].max():g} m"
    if reach_m <= _EXACT * width_m:
        if is_exact and deployment.dimensions == 3 and reach_m >= -_EXACT * width_m:
            return [
                "sensing.area_m reaches the plane that all stations stand in, and close to it a "
                "target's height cannot be observed"
            ]
        return []
    if is_exact:
        return [
            f"the stations stand {stand}, so a target looks like its mirror image and such "
            f"frames get the status `ambiguous`; {remedy}"
        ]
    if _resolves(deployment, places_m, places_m - 2 * sides_m[:, None] * directions[:, 0]):
        return []
    return [
        f"the stations stand nearly {stand}, so a target looks much like its mirror image: in "
        f"noise the image may be reported, or the status `ambiguous`; {remedy}"
    ]


def _resolves(deployment: Deployment, places_m: Floats, images_m: Floats) -> bool:
    """Whether most places (n, d) with an image in the area lie a delay bin from it on some link."""
    low_m, high_m = deployment.area_m.T
    inside = ((low_m <= images_m) & (images_m <= high_m)).all(1)
    paths_m = np.add(*deployment.distances_m(np.stack([places_m[inside], images_m[inside]])))
    apart = np.abs(paths_m[0] - paths_m[1]).max(1) > deployment.bin_sizes[0]
    return bool(2 * np.count_nonzero(apart) > len(apart))
