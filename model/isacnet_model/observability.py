"""What the stations' places let the links observe, whatever is sent, and what mends the rest."""

import numpy as np

from isacnet_model import bounds
from isacnet_model.arrays import Bools, Floats
from isacnet_model.errors import InputError
from isacnet_model.geometry import LEVEL_ENTRIES, Deployment, position_of

KNOWN_HEIGHT = "give sensing.area_m two pairs and the height as sensing.target_height_m"


def as_far_as_shown(deployment: Deployment, fim: Floats) -> Floats:
    """A FIM (..., 2d, 2d) that need not fix velocities which these stations can never show."""
    return fim if bounds.shows_velocity(deployment) else bounds.with_blind_velocities_known(fim)


def lacks_only_height(fim: Floats) -> Bools:
    """Whether each FIM (..., 2d, 2d) is singular, but would not be with z and vz known."""
    if fim.shape[-1] == len(LEVEL_ENTRIES):
        return np.zeros(fim.shape[:-2], bool)
    level = fim[..., LEVEL_ENTRIES, :][..., LEVEL_ENTRIES]
    return bounds.is_observable(level) & ~bounds.is_observable(fim)


def require_observable_somewhere(deployment: Deployment) -> None:
    """Refuse stations that can fix no state in the area."""
    fims = bounds.geometric_information(deployment, bounds.probes(deployment))
    fims = as_far_as_shown(deployment, fims)
    if bounds.is_observable(fims).any():
        return
    if lacks_only_height(fims).any():
        raise InputError(
            f"{_as_placed(deployment)}, a target's height cannot be observed; it takes four "
            f"stations, at three sites or more that are not on one line, or an rx.array with rows "
            f"and columns. Add a station, or {KNOWN_HEIGHT}"
        )
    raise InputError(
        f"{_as_placed(deployment)}, neither a target's position nor its velocity can be "
        f"observed; {_links_needed(deployment)}"
    )


def require_observable(deployment: Deployment, fim: Floats, state: Floats) -> None:
    """Refuse a state (2d,) whose FIM (2d, 2d) is singular even when every RE senses."""
    if bounds.is_observable(fim := as_far_as_shown(deployment, fim)):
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
        ", or give a receiver an array"
    )
