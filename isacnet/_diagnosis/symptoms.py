"""What a run shows of its own health: its estimates' fits, and the measured noise."""

from collections import Counter, defaultdict

from isacnet_fusion.estimate import GOOD, NO_DETECTION
from isacnet_nodes.conductor import FrameOutcome

_CLEAN_SHARE = 0.02  # of the estimates, which a clean run may have doubtful
_MANY_SHARE, _BY_CHANCE = 0.1, 0.025


class Symptoms:
    """Each mode is known by its place in the scenario."""

    def __init__(self) -> None:
        self.fits: defaultdict[int, Counter[str]] = defaultdict(Counter)
        self.fused = self.empty = 0  # frames with a verdict, and those with no detection
        self.noise_differs: dict[int, float] = {}  # by receiver: its latest noise in W, if it does
        self.noise_w: dict[int, float] = {}  # likewise, whether or not the receiver goes by it

    def add(self, outcome: FrameOutcome) -> None:
        for receiver, (noise_w, differs) in outcome.noise.items():
            self.noise_w[receiver] = noise_w
            self.noise_differs.pop(receiver, None)
            if differs:
                self.noise_differs[receiver] = noise_w
        results = outcome.modes or ()
        for mode, result in enumerate(results):
            self.fits[mode].update(result.fits)
        is_empty = bool(results) and all(one.status == NO_DETECTION for one in results)
        self.empty += is_empty
        self.fused += is_empty or any(one.fits for one in results)

    def doubtful(self, mode: int) -> int:
        return self.fits[mode].total() - self.fits[mode][GOOD]

    def share(self, mode: int) -> float:
        return self.doubtful(mode) / max(self.fits[mode].total(), 1)

    def has_many(self, mode: int) -> bool:
        """A tenth of the estimates, and in a short run more than a clean one has by chance."""
        if self.share(mode) < _MANY_SHARE:
            return False
        from scipy.special import bdtrc

        return bool(
            bdtrc(self.doubtful(mode) - 1, self.fits[mode].total(), _CLEAN_SHARE) < _BY_CHANCE
        )

    @property
    def found_nothing(self) -> bool:
        return 0 < self.fused == self.empty
