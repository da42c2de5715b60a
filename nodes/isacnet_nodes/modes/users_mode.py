"""A user's mode, with every call under guard."""

import copy
from typing import Any, Self

from isacnet_fusion.received import Contribution
from isacnet_model.arrays import Complexes, Floats
from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario
from isacnet_nodes.guard import blamed, guarded
from isacnet_nodes.modes.base import BoundContext, Mode
from isacnet_nodes.modes.context import Context, FusionContext
from isacnet_nodes.portable import Portable

_STEPS = ("encode", "decode", "fuse", "bound", "check")


class UsersMode(Mode):
    """Every copy starts from the mode as it was given.

    It claims no fixed `payload_bytes`: a wrong length would pass for a stranger's message.
    """

    def __init__(self, theirs: Mode) -> None:
        self.name, self.needs_grid = theirs.name, bool(theirs.needs_grid)
        self.adds_noise, self.code = bool(theirs.adds_noise), Portable(theirs)
        self._steps = {step for step in _STEPS if Mode.replaces(theirs, step)}
        self._limit_s = 0.0
        self._theirs: Mode | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_theirs": None}

    def with_limit(self, limit_s: float) -> Self:
        other = copy.copy(self)
        other._limit_s = limit_s
        return other

    def replaces(self, method: str) -> bool:
        return method in self._steps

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
        """On a copy that is thrown away, since the scenario holds the truth."""
        with blamed(f"the mode {self.name} failed before the first frame"):
            copy.copy(self)._call("check", scenario, passing=(InputError,))

    def _call(self, step: str, *arguments: Any, passing: tuple[type[Exception], ...] = ()) -> Any:
        if step not in self._steps:
            return getattr(Mode, step)(self, *arguments)

        def work() -> Any:
            if self._theirs is None:
                self._theirs = self.code.fresh()
            return getattr(self._theirs, step)(*arguments)

        return guarded(step, work, self._limit_s, passing)
