"""The paper's equations in SI units, written apart from the product, to check it against."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

C_MPS = 299_792_458.0


def delay_and_doppler(scenario, state, p, q):
    """In s and Hz. The Doppler is the path's rate of shrinking, by a finite difference."""
    start, velocity = np.split(np.asarray(state), 2)

    def path_m(time_s):
        position = [*(start + velocity * time_s), scenario.sensing.target_height_m][:3]
        ends = ([*end.position_m, 0][:3] for end in (scenario.tx[p], scenario.rx[q]))
        return sum(math.dist(position, end) for end in ends)

    step_s = 1e-3
    near, far = (path_m(k * step_s) - path_m(-k * step_s) for k in (1, 2))
    rate_mps = (8 * near - far) / (12 * step_s)
    return path_m(0) / C_MPS, -rate_mps * scenario.ofdm.carrier_hz / C_MPS


def response(ofdm, delay_s, doppler_hz):
    """(N, M) of one path of amplitude 1."""
    n, m = np.indices((ofdm.subcarriers, ofdm.symbols))
    symbol_s = (1 + ofdm.cp_ratio) / ofdm.spacing_hz
    offset_hz = (n - ofdm.subcarriers / 2) * ofdm.spacing_hz
    return np.exp(2j * np.pi * (doppler_hz * m * symbol_s - offset_hz * delay_s))


def local_direction(orientation_deg, station_m, position_m):
    """The unit vector towards a position, on an antenna's own axes."""
    turned = Rotation.from_euler("ZYX", orientation_deg, degrees=True)
    offset_m = np.subtract(position_m, [*station_m, 0][:3])
    return turned.inv().apply(offset_m / np.linalg.norm(offset_m))


def element_phases(scenario, state, q):
    """(K,) in radians, at one receiver."""
    rx = scenario.rx[q]
    if (array := rx.array) is None:
        return np.zeros(1)
    position_m = [*np.split(np.asarray(state), 2)[0], scenario.sensing.target_height_m][:3]
    _, y, z = local_direction(array.orientation_deg, rx.position_m, position_m)
    cycles = [
        (column - (array.columns - 1) / 2) * array.spacing[1] * y
        + ((array.rows - 1) / 2 - row) * array.spacing[0] * z
        for column in range(array.columns)
        for row in range(array.rows)
    ]
    return 2 * np.pi * np.array(cycles)


def link_echo(scenario, pilots, state, p, q):
    """(K, N, M) of one path of amplitude 1."""
    grid = pilots[p] * response(scenario.ofdm, *delay_and_doppler(scenario, state, p, q))
    return np.exp(1j * element_phases(scenario, state, q))[:, None, None] * grid


def echoes(scenario, pilots, state, alpha):
    """(Q, N, M) without noise, for pilots (P, N, M) and reflection coefficients (Q, P)."""
    return np.array(
        [
            sum(
                alpha[q, p]
                * one
                * response(scenario.ofdm, *delay_and_doppler(scenario, state, p, q))
                for p, one in enumerate(pilots)
            )
            for q in range(len(scenario.rx))
        ]
    )


def ml_cost(scenario, pilots, grids, state):
    """What is left of the grids' energy once a target at this state is fitted."""
    left = np.sum(np.abs(grids) ** 2)
    for q, p in np.ndindex(len(grids), len(pilots)):
        atom = pilots[p] * response(scenario.ofdm, *delay_and_doppler(scenario, state, p, q))
        left -= abs(np.vdot(atom, grids[q])) ** 2 / np.vdot(atom, atom).real
    return left
