"""The weighted CRB as a function of each transmitter's moments on the grid.

Powers are shares of each transmitter's budget. An RE's place is (-n / N, m / M), centred.
Delay and Doppler inform as the scatter S_p of a transmitter's powers, and angles as their sum.
"""

from copy import copy

import numpy as np

from isacnet_model import bounds
from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment, position_of
from isacnet_model.link_budget import LinkBudget, power_budgets_w
from isacnet_model.observability import require_observable
from isacnet_model.scenario import Scenario
from isacnet_planner.lattice import Lattice

# Position and velocity each count for this much at least, so that a zero weight cannot blind one.
_LEAST_WEIGHT = 1e-3
_EVEN_SCATTER = np.eye(2) / 12


class Objective:
    """tr(W J^-1), in coordinates where every budget spread over the whole grid gives J = I."""

    def __init__(self, scenario: Scenario, state: Floats) -> None:
        deployment = Deployment.of(scenario)
        snr = LinkBudget(scenario).echo_gain(position_of(state)) / deployment.noise_w
        snr = snr * deployment.link_elements * power_budgets_w(scenario)[deployment.link_tx]
        # Rounded ratios have the same bits at every SNR, and so then does the plan.
        ratio = (snr / snr.max()).astype(np.float32).astype(float)
        jacobian, per_tx = deployment.linearise(state)[1], (len(scenario.rx), len(scenario.tx))
        by_link = np.einsum("l,lai,lbj->labij", ratio, jacobian, jacobian)
        by_scatter = by_link[:, :2, :2].reshape(*per_tx, 2, 2, *by_link.shape[3:]).sum(0)
        angles = bounds.link_unit_information(deployment, np.zeros((per_tx[1], 2, 2)))
        by_total = np.einsum("lab,labij->lij", angles / (8 * np.pi**2), by_link)
        by_total = by_total.reshape(*per_tx, *by_total.shape[1:]).sum(0)
        even = np.einsum("ab,pabij->ij", _EVEN_SCATTER, by_scatter) + by_total.sum(0)
        require_observable(deployment, even, state)

        planner = scenario.planner
        weights = np.array([planner.position_weight, planner.velocity_weight], float)
        shown = np.eye(len(state))
        if not bounds.shows_velocity(deployment):  # the position alone counts, as in the model
            is_blind, directions = np.linalg.eigh(bounds.blind_velocities(even))
            shown, weights = directions[:, is_blind < 0.5].T, np.array([1.0, 0.0])
        self.size = len(shown)  # D: J is (D, D)
        whitening = np.linalg.inv(np.linalg.cholesky(shown @ even @ shown.T)) @ shown
        self.by_scatter: Floats = whitening @ by_scatter @ whitening.T  # (P, 2, 2, D, D): dJ / dS_p
        self.by_total: Floats = whitening @ by_total @ whitening.T  # (P, D, D)
        variances = (whitening**2).sum(0).reshape(2, -1).sum(1)  # of position, and of velocity
        total = weights @ variances
        floored = np.maximum(weights, _LEAST_WEIGHT * total / variances)
        axes = len(state) // 2
        self.root_weight: Floats = whitening * np.sqrt(np.repeat(floored, axes) / total)
        self.stated_root_weight: Floats = whitening * np.sqrt(np.repeat(weights, axes) / total)
        self.unit = float(total / (8 * np.pi**2 * snr.max()))  # the CRB when the value is 1

        subcarriers, symbols = scenario.ofdm.shape
        self.frequency = ((subcarriers - 1) / 2 - np.arange(subcarriers)) / subcarriers
        self.time = (np.arange(symbols) - (symbols - 1) / 2) / symbols
        self._frequency_powers = np.vander(self.frequency, 3, increasing=True)
        self._time_powers = np.vander(self.time, 3, increasing=True)

    def on(self, lattice: Lattice) -> "Objective":
        """A copy whose grid is the lattice."""
        other = copy(self)
        other.frequency, other.time = (
            self.frequency[lattice.subcarriers],
            self.time[lattice.symbols],
        )
        other._frequency_powers = self._frequency_powers[lattice.subcarriers]
        other._time_powers = self._time_powers[lattice.symbols]
        return other

    def moments(self, power: Floats) -> Floats:
        """Powers (P, N, M) to (P, 3, 3): entry (a, b) sums power * frequency^a * time^b."""
        return np.asarray(self._frequency_powers.T @ (power @ self._time_powers))

    def field(self, coefficients: Floats) -> Floats:
        """The adjoint of `moments`: polynomials (P, 3, 3) to their values (P, N, M)."""
        return np.asarray((self._frequency_powers @ coefficients) @ self._time_powers.T)

    def value(self, moments: Floats) -> float:
        """Infinite if the powers leave a coordinate unobserved."""
        information = self._information(moments)[0]
        if np.linalg.eigvalsh(information)[0] <= 1e-9 * np.trace(information):
            return np.inf
        return float(np.vdot(self.root_weight, np.linalg.solve(information, self.root_weight)))

    def slope(self, moments: Floats, root_weight: Floats | None = None) -> tuple[float, Floats]:
        """The value, and the polynomials (P, 3, 3) by which power on an RE lowers its logarithm."""
        root_weight = self.root_weight if root_weight is None else root_weight
        information, centre = self._information(moments)
        information += 1e-12 * (information.trace() + 1e-30) * np.eye(self.size)
        solved = np.linalg.solve(information, root_weight)
        value = float(np.vdot(root_weight, solved))
        fall = (solved @ solved.T).ravel()
        form = (self.by_scatter.reshape(-1, self.size**2) @ fall / value).reshape(-1, 2, 2)
        pull = (form @ centre[:, :, None])[:, :, 0]
        coefficients = np.zeros_like(moments)
        coefficients[:, 0, 0] = (pull * centre).sum(1)
        coefficients[:, 0, 0] += self.by_total.reshape(-1, self.size**2) @ fall / value
        coefficients[:, (1, 0), (0, 1)] = -2 * pull
        coefficients[:, 2, 0] = form[:, 0, 0]
        coefficients[:, 1, 1] = 2 * form[:, 0, 1]
        coefficients[:, 0, 2] = form[:, 1, 1]
        return value, coefficients

    def _information(self, moments: Floats) -> tuple[Floats, Floats]:
        """J (D, D), and each transmitter's centre of power (P, 2)."""
        first = moments[:, (1, 0), (0, 1)]
        centre = first / np.maximum(moments[:, 0, :1], 1e-300)
        second = moments[:, (2, 1, 1, 0), (0, 1, 1, 2)]
        scatter = second.ravel() - (first[:, :, None] * centre[:, None]).ravel()
        information = scatter @ self.by_scatter.reshape(-1, self.size**2)
        information += moments[:, 0, 0] @ self.by_total.reshape(-1, self.size**2)
        return information.reshape(self.size, self.size), centre
