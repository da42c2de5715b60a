"""What a network's raw signal says of a set of states, in SI units and three dimensions.

A state is a position and a velocity on the d axes that are searched, and states are (T, 2d).
Nothing here comes from the product: a scenario is a plain dict with every default filled in.
"""

from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

C_MPS = 299_792_458.0
# In m and m/s. A step turns a phase by under 1e-3 rad, so a central difference is good to 1e-7.
_STEP = 1e-4


def _watts(dbm):
    return 10 ** (np.asarray(dbm, float) / 10 - 3)


def _places_m(stations):
    return np.array([[*one["position_m"], 0][:3] for one in stations], float)


def _length(vectors):
    """Without the modulus, so that a complex step passes through it."""
    return np.sqrt(np.sum(vectors**2, axis=-1))


class _Antenna:
    """By TR 38.901. With no table it is one isotropic element."""

    def __init__(self, place_m, table):
        table = table or {}
        self._place_m, self._is_sector = place_m, table.get("pattern") == "tr38901"
        self._turn = Rotation.from_euler("ZYX", table.get("orientation_deg", [0] * 3), degrees=True)
        rows, columns = table.get("rows", 1), table.get("columns", 1)
        up, across = table.get("spacing", (0, 0))
        local = [
            (0, (column - (columns - 1) / 2) * across, ((rows - 1) / 2 - row) * up)
            for column, row in product(range(columns), range(rows))
        ]
        self.elements = self._turn.apply(local)  # (K, 3) in wavelengths

    def _towards(self, positions_m):
        return (positions_m - self._place_m) / _length(positions_m - self._place_m)[:, None]

    def response(self, positions_m):
        """(K, T)"""
        return np.exp(2j * np.pi * self.elements @ self._towards(positions_m).T)

    def gain(self, positions_m):
        """(T,) in power."""
        x, y, z = self._turn.inv().apply(self._towards(positions_m)).T
        vertical = np.minimum(12 * ((np.degrees(np.arccos(z)) - 90) / 65) ** 2, 30)
        horizontal = np.minimum(12 * (np.degrees(np.arctan2(y, x)) / 65) ** 2, 30)
        return 10 ** (self._is_sector * (8 - np.minimum(vertical + horizontal, 30)) / 10)


def unexplained(atoms, signals):
    """What least squares over the columns of `atoms` leaves of `signals`."""
    return signals - atoms @ np.linalg.lstsq(atoms, signals, rcond=None)[0]


def energy(signals):
    return sum(np.vdot(one, one).real for one in signals)


class Judge:
    """Signals are lists over the links, on the elements' sensing REs and in units of the noise."""

    def __init__(self, scenario, pilots):
        self.scenario, self.pilots = scenario, pilots.astype(complex)
        ofdm, sensing = scenario["ofdm"], scenario["sensing"]
        self.area_m, self.max_speed_mps = np.array(sensing["area_m"]), sensing["max_speed_mps"]
        self.axes, self._height_m = len(self.area_m), sensing.get("target_height_m") or 0
        self.tx_m, self.rx_m = _places_m(scenario["tx"]), _places_m(scenario["rx"])
        self._noise_w, self._wavelength_m = _watts(sensing["noise_dbm"]), C_MPS / ofdm["carrier_hz"]
        self._senders = list(map(_Antenna, self.tx_m, [s.get("antenna") for s in scenario["tx"]]))
        self._arrays = list(map(_Antenna, self.rx_m, [s.get("array") for s in scenario["rx"]]))
        lit = [p for p, one in enumerate(pilots) if one.any()]
        self.links = list(product(lit, range(len(self.rx_m))))
        self._tx, self._rx = np.transpose(self.links)

        symbol_s = (1 + ofdm["cp_ratio"]) / ofdm["spacing_hz"]
        self._res = [np.nonzero(one) for one in pilots]
        self._offset_hz = [(n - ofdm["subcarriers"] / 2) * ofdm["spacing_hz"] for n, _ in self._res]
        self._time_s = [m * symbol_s for _, m in self._res]
        self._sent = [one[one != 0] / np.sqrt(self._noise_w) for one in self.pilots]
        self.unit_snr = np.array([energy([self._sent[p]]) for p in self._tx])  # at a gain of 1
        self.unit_snr *= [len(self._arrays[q].elements) for q in self._rx]
        # The path length in m, and its rate in m/s, that one link resolves.
        self.bins = np.array(
            [
                C_MPS / (ofdm["subcarriers"] * ofdm["spacing_hz"]),
                self._wavelength_m / (ofdm["symbols"] * symbol_s),
            ]
        )

    def _in_space(self, states):
        position, velocity = states[:, : self.axes], states[:, self.axes :]
        if self.axes == 2:
            position = np.insert(position, 2, self._height_m, axis=1)
            velocity = np.insert(velocity, 2, 0, axis=1)
        return position, velocity

    def paths(self, states):
        """Each path's length in m and its rate of growth in m/s, (links, T) each."""
        position, velocity = self._in_space(states)
        moved = position + 1e-20j * velocity  # f(x + jh) = f(x) + jh f'(x), to rounding
        length = _length(moved - self.tx_m[self._tx, None])
        length += _length(moved - self.rx_m[self._rx, None])
        return length.real, length.imag * 1e20

    def atoms(self, states):
        """Per link (K REs, T): x exp(+j2π f t) exp(-j2π f_n τ) exp(+j2π e·r), of amplitude 1."""
        length_m, rate_mps = self.paths(states)
        delay_s, doppler_hz = length_m / C_MPS, -rate_mps / self._wavelength_m
        responses = [one.response(self._in_space(states)[0]) for one in self._arrays]
        by_re = [
            self._sent[p][:, None]
            * np.exp(
                2j * np.pi * (np.outer(self._time_s[p], f) - np.outer(self._offset_hz[p], tau))
            )
            for p, tau, f in zip(self._tx, delay_s, doppler_hz, strict=True)
        ]
        return [
            (responses[q][:, None] * one).reshape(-1, len(states))
            for q, one in zip(self._rx, by_re, strict=True)
        ]

    def heard(self, grids):
        """One frame's grids (Q, [K,] N, M) as signals."""
        grids = (
            grids.reshape(len(grids), -1, *grids.shape[-2:]).astype(complex) / self._noise_w**0.5
        )
        counts = [len(one.elements) for one in self._arrays]
        return [grids[q, : counts[q], *self._res[p]].T.ravel() for p, q in self.links]

    def gains(self, truth):
        """(links, T) of power gains: as cross section / (d_tx d_rx)², each d at least 1 m."""
        sensing, position = self.scenario["sensing"], self._in_space(truth)[0]
        tx_m, rx_m = (np.maximum(_length(position - e[:, None]), 1) for e in (self.tx_m, self.rx_m))
        rcs_m2 = 10 ** (np.array([one["rcs_dbsm"] for one in self.scenario["target"]]) / 10)
        gain = rcs_m2 / (tx_m[:, None] * rx_m) ** 2
        gain *= np.array([one.gain(position) for one in self._senders])[:, None]
        gain *= np.array([one.gain(position) for one in self._arrays])
        if sensing["link_budget"] == "radar":
            gain *= 10 ** (sensing["antenna_gain_db"] / 10) * self._wavelength_m**2
            gain /= (4 * np.pi) ** 3
        else:
            budget_w = _watts([one["power_dbm"] for one in self.scenario["tx"]])
            mean_snr = np.mean(budget_w[:, None] * gain[..., 0]) / self._noise_w
            gain *= 10 ** (sensing["snr_db"] / 10) / mean_snr
        return gain[self._tx, self._rx]

    def echoes(self, states, amplitudes):
        """The signals without noise, for amplitudes (links, T)."""
        return [a @ alpha for a, alpha in zip(self.atoms(states), amplitudes, strict=True)]

    def amplitudes(self, states, signals):
        """(links, T), by least squares."""
        pairs = zip(self.atoms(states), signals, strict=True)
        return np.array([np.linalg.lstsq(a, y, rcond=None)[0] for a, y in pairs])

    def misfit(self, states, signals):
        """Minus the joint log-likelihood, at the best amplitudes and up to a constant."""
        if not len(states):
            return energy(signals)
        return energy(map(unexplained, self.atoms(states), signals))

    def information_root(self, states, amplitudes):
        """R, with RᵀR the Fisher information on the flattened states, for unknown amplitudes.

        The information is 2 Re(DᴴD), where D is the signal's derivative less what a change of the
        amplitudes could stand in for. Its root keeps the digits of a nearly singular geometry.
        """
        steps = _STEP * np.eye(2 * self.axes)
        ahead, behind = (
            self.atoms((states[:, None] + s).reshape(-1, len(steps))) for s in (steps, -steps)
        )
        rows = []
        for atoms, a, b, alpha in zip(self.atoms(states), ahead, behind, amplitudes, strict=True):
            slopes = unexplained(atoms, (a - b) / (2 * _STEP) * np.repeat(alpha, len(steps)))
            rows += [slopes.real, slopes.imag]
        return np.sqrt(2) * np.linalg.qr(np.concatenate(rows), mode="r")


def deviations(root):
    """Rows of one standard deviation along each principal axis of the CRB; it is their DᵀD."""
    _, values, directions = np.linalg.svd(root)
    return directions / np.maximum(values, 1e-15 * values[0])[:, None]


def bounds(root, axes):
    """(T, 2): each target's position bound in m and velocity bound in m/s."""
    return np.sqrt(np.sum(deviations(root) ** 2, axis=0).reshape(-1, 2, axes).sum(-1))
