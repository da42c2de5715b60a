"""Telling the direct path from the reflections that arrive just behind it.

The learned gains are fitted as a sum of paths, H(n) = sum of a_k exp(-2j pi l_k (n / N - 1 / 2)).
After a warm-up their SNR is so high that paths a small part of a bin apart can be resolved, but
only in double precision and on the gains themselves, which the search's tables do not offer.
"""

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_signal.frames import energy

_MOST_PATHS = 24
_SUBCARRIERS_PER_PATH = 2  # a path has three real unknowns, and two subcarriers give four numbers
_DIRECT_PATH_SHARE = 0.05  # the least, of the strongest path's power
_NEW_PATH_SNR = 12  # a peak of noise seldom reaches it
_CELL_BINS = 1 / 16
_RIDGE = 1e-7  # on the amplitudes, or two paths on one point could cancel at any size


def direct_delay_bins(
    gain: Complexes, heard_w: Floats, level: Floats, expected_bins: Floats
) -> Floats:
    """(P,) the delay of the earliest strong path, within N / 4 bins of the expected one.

    `gain` and `heard_w` are (P, N), and a gain's error has the variance `level` (P,) / `heard_w`.
    """
    found, subcarriers = expected_bins.copy(), gain.shape[1]
    for p in np.flatnonzero(np.count_nonzero(heard_w, axis=1) > 1):
        lit = np.flatnonzero(heard_w[p])
        weight = np.sqrt(heard_w[p, lit] / heard_w[p].sum())
        samples = gain[p, lit] * weight
        size = float(np.linalg.norm(samples))
        profile = _Profile(samples / size, weight, 2 * np.pi * (0.5 - lit / subcarriers))
        # A comb repeats the profile, and only the nearest copy is searched.
        period = subcarriers / np.gcd.reduce(np.diff(lit))
        reach = np.arange(-min(subcarriers / 4, period / 2), period / 2, _CELL_BINS)
        noise = level[p] / heard_w[p].sum() / size**2
        delays = profile.resolve(expected_bins[p] + reach, noise)
        if len(delays):
            power = np.abs(profile.fit(delays)[0]) ** 2
            found[p] = delays[power >= _DIRECT_PATH_SHARE * power.max()].min()
    return found


class _Profile:
    """Weighted gains (n,) of norm 1, on subcarriers that a bin of delay turns by `turn` (n,)."""

    def __init__(self, samples: Complexes, weight: Floats, turn: Floats) -> None:
        self._samples, self._weight, self._turn = samples, weight, turn

    def resolve(self, cells: Floats, noise: float) -> Floats:
        """The paths' delays. Each round adds the one of `cells` that explains the most."""
        delays: Floats = np.zeros(0)
        left, candidates = 1.0, self._atoms(cells)
        while len(delays) < min(_MOST_PATHS, max(len(self._turn) // _SUBCARRIERS_PER_PATH, 1)):
            # The paths so far can move, so a new one counts for what they could not do instead.
            atoms = self._atoms(delays)
            slack = np.linalg.qr(atoms)[0]
            new = candidates - slack @ (slack.conj().T @ candidates)
            gains = np.abs(self._samples.conj() @ new) ** 2 / (energy(new.T) + 1e-9)
            tried = self._refined(np.append(delays, cells[gains.argmax()]), noise)
            after = float(energy(self.fit(tried)[1]))
            if left - after < _NEW_PATH_SNR * max(noise, _RIDGE**2):
                break
            delays, left = tried, after
        return delays

    def fit(self, delays: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """The best amplitudes (K,), what they leave, and its derivatives by the delays."""
        count = len(delays)
        atoms = np.vstack([self._atoms(delays), self._ridge * np.eye(count)])
        samples = np.append(self._samples, np.zeros(count))
        basis, triangle = np.linalg.qr(atoms)
        amplitude = np.linalg.solve(triangle, basis.conj().T @ samples)
        slopes = 1j * np.append(self._turn, np.zeros(count))[:, None] * atoms * amplitude
        return amplitude, samples - atoms @ amplitude, basis @ (basis.conj().T @ slopes) - slopes

    def _refined(self, delays: Floats, noise: float) -> Floats:
        from scipy.optimize import least_squares  # slow to import

        self._ridge = max(np.sqrt(noise), _RIDGE)

        def left(at: Floats) -> Floats:
            return self.fit(at)[1].view(float)

        def slopes(at: Floats) -> Floats:
            return np.ascontiguousarray(self.fit(at)[2].T).view(float).T

        return np.asarray(
            least_squares(left, delays, slopes, method="lm", ftol=1e-4, max_nfev=60).x
        )

    def _atoms(self, delays: Floats) -> Complexes:
        return np.asarray(self._weight[:, None] * np.exp(1j * np.outer(self._turn, delays)))
