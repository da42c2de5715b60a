"""A user's mode, with every call under guard."""

import copy
import pickle
from typing import Any

from isacnet_fusion.received import Contribution
from isacnet_model.arrays import Complexes, Floats
from isacnet_model.errors import InputError
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Scenario
from isacnet_nodes.guard import Guard
from isacnet_nodes.modes.base import BoundContext, Mode
from isacnet_nodes.modes.context import Context, FusionContext
from isacnet_nodes.portable import Portable


class UsersMode(Mode):
    def __init__(self, theirs: Mode, limit_s: float) -> None:
        self.name, self.needs_grid = theirs.name, bool(theirs.needs_grid)
        self.adds_noise, self.code = bool(theirs.adds_noise), Portable(theirs)
        self.guard = Guard(limit_s)
        try:  # now, and not in the middle of a run or on one backend only
            pickle.dumps(copy.deepcopy(self.code))
        except Exception as error:
            raise InputError(
                f"the mode {self.name} cannot be copied to the nodes: {error}. "
                "Open files, locks and the like in encode or decode, not before"
            ) from None

    def replaces(self, method: str) -> bool:
        return Mode.replaces(self.code.value, method)

    def encode(self, samples: Complexes, context: Context) -> bytes:
        payload: bytes = self._call("encode", samples.copy(), context)  # other modes get it next
        return payload

    def decode(self, payload: bytes, context: Context) -> Any:
        return self._call("decode", payload, context)

    def fuse(self, received: list[Contribution], context: FusionContext) -> Any:
        return self._call("fuse", received, context)

    def bound(self, context: BoundContext) -> Floats | None:
        covariance: Floats | None = self._call("bound", context)
        return covariance

    def check(self, scenario: Scenario) -> None:
        self._call("check", scenario)

    def payload_bytes(self, pilots: Pilots, links: int) -> int | None:
        return None  # a wrong length would pass for a stranger's message, and never be reported

    def _call(self, method: str, *arguments: Any) -> Any:
        bound = getattr(self.code.value, method)
        if method not in ("encode", "decode") and not self.replaces(method):
            return bound(*arguments)
        return self.guard.call(bound, *arguments)
