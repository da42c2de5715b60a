"""What the stations' places let the links observe, whatever is sent, and what mends the rest."""

import numpy as np

from isacnet_model import bounds
from isacnet_model.arrays import Bools, Floats
from isacnet_model.errors import InputError
from isacnet_model.geometry import LEVEL_ENTRIES, Deployment, position_of

KNOWN_HEIGHT = "give sensing.area_m two pairs and the height as sensing.target_height_m"
_PROBES = 8  # blind places lie on surfaces, which a random place misses


def geometric_information(deployment: Deployment, state: Floats) -> Floats:
    """The FIM (..., 2d, 2d) at states (..., 2d), were every link to measure to one bin."""
    return bounds.state_information(deployment.linearise(state)[1], np.eye(2))


def lacks_only_height(fim: Floats) -> Bools:
    """Whether each FIM (..., 2d, 2d) is singular, but would not be with z and vz known."""
    if fim.shape[-1] == len(LEVEL_ENTRIES):
        return np.zeros(fim.shape[:-2], bool)
    level = fim[..., LEVEL_ENTRIES, :][..., LEVEL_ENTRIES]
    return bounds.is_observable(level) & ~bounds.is_observable(fim)


def require_observable_somewhere(deployment: Deployment) -> None:
    """Refuse stations that can fix no state in the area."""
    low_m, high_m = deployment.area_m.T
    places_m = np.random.default_rng(0).uniform(low_m, high_m, (_PROBES, deployment.dimensions))
    fims = geometric_information(deployment, np.hstack([places_m, 0 * places_m]))
    if bounds.is_observable(fims).any():
        return
    if lacks_only_height(fims).any():
        raise InputError(
            f"{_as_placed(deployment)}, a target's height cannot be observed; it takes four "
            f"stations, at three sites or more that are not on one line. Add a station, or "
            f"{KNOWN_HEIGHT}"
        )
    raise InputError(
        f"{_as_placed(deployment)}, neither a target's position nor its velocity can be "
        f"observed; {_links_needed(deployment)}"
    )


def require_observable(deployment: Deployment, fim: Floats, state: Floats) -> None:
    """Refuse a state (2d,) whose FIM (2d, 2d) is singular even when every RE senses."""
    if bounds.is_observable(fim):
        return
    place = ", ".join(f"{value:g}" for value in position_of(state))
    if lacks_only_height(fim):
        require_observable_somewhere(deployment)
        raise InputError(
            f"{_as_placed(deployment)}, the height of a target at ({place}) m cannot be observed, "
            f"as happens in the stations' own plane. Raise or lower the target or a station, or "
            f"{KNOWN_HEIGHT}"
        )
    # One scale per block: a scale per axis would blow rounding noise up into information.
    scale = np.repeat(np.diag(fim).reshape(2, -1).sum(1) + 1e-300, len(fim) // 2) ** -0.5
    strengths, directions = np.linalg.eigh(fim * scale * scale[:, None])
    blind = directions[:, strengths <= max(strengths[0], 1e-9)]
    shares = (blind**2).sum(1).reshape(2, -1).sum(1)
    lost = " and ".join(np.array(["position", "velocity"])[shares > 1e-6])
    raise InputError(
        f"{_as_placed(deployment)}, the {lost} of a target at ({place}) m cannot be observed; "
        f"{_links_needed(deployment)}"
    )


def _as_placed(deployment: Deployment) -> str:
    return f"tx, rx: with {len(deployment.tx_m)} tx and {len(deployment.rx_m)} rx as placed"


def _links_needed(deployment: Deployment) -> str:
    count = "two links" if deployment.dimensions == 2 else "three links, with the height searched,"
    return (
        f"it takes {count} that see the target from different directions, so add or move a station"
    )
