"""What our own modes have beyond a user's: names with a size in them, and a price for `auto`."""

import re
from dataclasses import dataclass
from typing import ClassVar, Self

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Floats
from isacnet_model.errors import InputError
from isacnet_model.pilots import Pilots
from isacnet_nodes.modes.base import Mode


@dataclass(frozen=True)
class Prospect:
    """What a receiver is expected to face."""

    pilots: Pilots
    snr: Floats  # (P,) of its links, over all elements
    searched_bins2: float  # the area of a map
    max_targets: int
    aperture: Aperture


class BuiltIn(Mode):
    """It keeps no state."""

    forms: ClassVar[tuple[str, ...]]  # its names, where a capital letter stands for the size
    sizes: ClassVar[tuple[str, int, int]] = ("", 0, 0)  # what that is called, and its limits
    example_size: ClassVar[int] = 0
    for_auto: ClassVar[tuple[str, ...]] = ()  # the names that `auto` may pick
    # Kernels are loaded before the first frame, and these tell of more than the network's own.
    uses_beams: ClassVar[bool] = False
    searches_at_receivers: ClassVar[bool] = False

    def __init__(self, name: str, form: str, size: int) -> None:
        self.name, self.form, self.size = name, form, size

    @classmethod
    def parse(cls, name: str) -> Self | None:
        for form in cls.forms:
            if match := re.fullmatch(re.sub("[A-Z]", "([0-9]{1,9})", form), name):
                what, low, high = cls.sizes
                if not low <= (size := int(match[1]) if match.groups() else low) <= high:
                    raise InputError(f"the {what} in {name!r} must be from {low} to {high}")
                return cls(name, form, size)
        return None

    def expected_loss(self, prospect: Prospect) -> float:
        """By what share it is expected to raise the variance, over that of raw samples."""
        return 0.0
