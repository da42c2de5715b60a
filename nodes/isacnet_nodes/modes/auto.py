"""`auto`: each receiver sends the format that the planner picked for it (`roles/auto.py`)."""

from typing import Any

from isacnet_model.arrays import Complexes
from isacnet_nodes.modes.built_in import BuiltIn
from isacnet_nodes.modes.catalogue import built_in
from isacnet_nodes.modes.context import Context


class Kind(BuiltIn):
    forms = ("auto",)
    is_steered = adds_noise = True

    def encode(self, samples: Complexes, context: Context) -> bytes:
        return built_in(context.format).encode(samples, context)

    def decode(self, payload: bytes, context: Context) -> Any:
        return built_in(context.format).decode(payload, context)
