"""Having each role's kernels ready before the first frame, when silence would count against it."""

from collections.abc import Sequence

from isacnet_model.geometry import Deployment
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.modes.built_in import BuiltIn
from isacnet_nodes.modes.catalogue import uses_beams
from isacnet_signal.loading import load_beams, load_extraction


def load_kernels(geometry: Deployment, modes: Sequence[Mode], fuses: bool) -> None:
    load_extraction()
    if uses_beams(geometry, modes):
        load_beams()
    if fuses or any(isinstance(mode, BuiltIn) and mode.searches_at_receivers for mode in modes):
        from isacnet_fusion.loading import load_search  # most receivers are spared its import

        load_search(geometry.has_arrays)
