"""A whole frame, from synthesis to estimate, against the paper's pipeline written plainly."""

from harness import SignalPath, seconds_per_frame  # isort: skip  (it limits BLAS to one thread)

import numpy as np
from scipy import optimize

import isacnet
from isacnet_model.channel.scene import PointScene
from isacnet_model.units import SPEED_OF_LIGHT_MPS, watts

FFT_POINTS = 512
ACCURACY_FRAMES = 200


class PlainPipeline:
    """Section III of the paper: FFT peak search, a least-squares start, and BFGS."""

    def __init__(self, scenario, pilots):
        self.scenario, self.ofdm, self.scene = scenario, scenario.ofdm, PointScene(scenario)
        self.pilots = pilots.grids().astype(complex)
        self.noise_w = watts(scenario.sensing.noise_dbm)
        self.links = [(p, q) for q in range(len(scenario.rx)) for p in range(len(scenario.tx))]
        self.n, self.m = np.arange(self.ofdm.subcarriers), np.arange(self.ofdm.symbols)

    def path(self, state, p, q):
        """The path's length in m and its rate in m/s."""
        legs = [state[:2] - end.position_m for end in (self.scenario.tx[p], self.scenario.rx[q])]
        lengths = [np.linalg.norm(leg) for leg in legs]
        rate = sum(state[2:] @ leg / length for leg, length in zip(legs, lengths, strict=True))
        return np.array([sum(lengths), rate])

    def atom(self, path, p):
        delay = np.exp(-2j * np.pi * self.n * self.ofdm.spacing_hz * path[0] / SPEED_OF_LIGHT_MPS)
        doppler = np.exp(
            -2j * np.pi * self.m * self.ofdm.symbol_s * path[1] / self.ofdm.wavelength_m
        )
        return np.outer(delay, doppler) * self.pilots[p]

    def strength(self, grid, path, p):
        atom = self.atom(path, p)
        return abs(np.vdot(atom, grid)) ** 2 / np.vdot(atom, atom).real / self.noise_w

    def synthesise(self, frame):
        rng, truth = np.random.default_rng(frame), self.scene.truth(frame)
        shape = (len(self.scenario.rx), *self.ofdm.shape)
        grids = np.sqrt(self.noise_w / 2) * (rng.normal(size=shape) + 1j * rng.normal(size=shape))
        for (p, q), gain in zip(self.links, truth.gain[0], strict=True):
            alpha = np.sqrt(gain) * np.exp(2j * np.pi * rng.random())
            grids[q] += alpha * self.atom(self.path(truth.states[0, [0, 1, 3, 4]], p, q), p)
        return grids

    def fft_peak(self, grid, p):
        spectrum = np.abs(np.fft.fft2(grid * self.pilots[p].conj(), (FFT_POINTS, FFT_POINTS)))
        cycles = -np.fft.fftfreq(FFT_POINTS)
        length_m = cycles * SPEED_OF_LIGHT_MPS / self.ofdm.spacing_hz
        rate_mps = cycles * self.ofdm.wavelength_m / self.ofdm.symbol_s
        rows = np.flatnonzero((length_m > 150) & (length_m < 380))
        columns = np.flatnonzero(np.abs(rate_mps) < 2 * self.scenario.sensing.max_speed_mps)
        searched = spectrum[np.ix_(rows, columns)]
        row, column = np.unravel_index(searched.argmax(), searched.shape)
        return np.array([length_m[rows[row]], rate_mps[columns[column]]])

    def misfit(self, state, paths):
        return np.array([self.path(state, *link) for link in self.links]) - paths

    def start(self, paths):
        return optimize.least_squares(lambda s: self.misfit(s, paths).ravel(), [1.0, 1, 0, 0]).x

    def slf(self, frame):
        grids = self.synthesise(frame)
        start = self.start([self.fft_peak(grids[q], p) for p, q in self.links])

        def cost(state):
            return -sum(self.strength(grids[q], self.path(state, p, q), p) for p, q in self.links)

        return bfgs(cost, start)

    def plf(self, frame):
        grids, paths, weights = self.synthesise(frame), [], []
        for p, q in self.links:

            def cost(path, p=p, q=q):
                return -self.strength(grids[q], path, p)

            paths.append(bfgs(cost, self.fft_peak(grids[q], p)))
            weights.append(-cost(paths[-1]))  # delay and Doppler bins are about equal here
        weights = np.array(weights)[:, None] / 30
        return bfgs(lambda s: np.sum(weights * self.misfit(s, paths) ** 2), self.start(paths))


def bfgs(cost, start):
    # SciPy's default tolerance is lost in the cost's rounding, and would slow this side unfairly.
    return optimize.minimize(cost, start, method="BFGS", options={"gtol": 1e-2}).x


def position_rmse_m(scenario, estimate):
    scene = PointScene(scenario)
    errors = [estimate(f)[:2] - scene.truth(f).states[0, :2] for f in range(ACCURACY_FRAMES)]
    return np.sqrt(np.mean(np.sum(np.square(errors), axis=1)))


def main():
    power_w = isacnet.plan().plan.sensing_power_w
    print(f"A whole frame on one thread; position RMSE over {ACCURACY_FRAMES} frames")
    for snr_db in (30, 16):
        scenario = isacnet.load_scenario(None, {"sensing.snr_db": snr_db})
        for mode in ("slf", "plf"):
            ours = SignalPath(scenario, power_w, mode)
            plain = getattr(PlainPipeline(scenario, ours.pilots), mode)
            ours_s, plain_s = seconds_per_frame(ours.estimate, plain)
            ours_m, plain_m = (position_rmse_m(scenario, one) for one in (ours.estimate, plain))
            print(
                f"  {mode} at {snr_db} dB: {plain_s / ours_s:5.1f} times as fast "
                f"({ours_s * 1e3:.2f} ms against {plain_s * 1e3:.1f} ms); "
                f"RMSE {ours_m:.3g} m against {plain_m:.3g} m"
            )


if __name__ == "__main__":
    main()
