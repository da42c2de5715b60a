"""From Sionna RT to a run: with the real ray tracer where it is installed, and with a stand-in."""

from types import SimpleNamespace

import numpy as np
import pytest

import isacnet
import textbook
from isacnet import InputError
from scenarios import over_bound, paper, run, stations, warnings_of, with_arrays

C = 299_792_458.0
TX, RX = [[-80, 80, 25], [80, -80, 25]], [[80, 80, 25], [-80, -80, 25]]
STATES = np.array([[40 + k, 35 - k, 1.5, 15, 10, 0] for k in range(4)])
TURNS_DEG = [[-135, 10, 0], [40, -5, 20]]
ARRAY = {"rows": 2, "columns": 3, "spacing": (0.7, 0.5)}


class StandIn:
    """Free space, with the attributes and shapes of Sionna's objects."""

    def __init__(self, carrier_hz=24e9, rows=1, columns=1, spacing=(0.5, 0.5), polarization="V"):
        self._target, self._polarizations = SimpleNamespace(), len(polarization)
        column, row = np.divmod(np.arange(rows * columns), rows)
        y, z = (column - column.mean()) * spacing[1], (row.mean() - row) * spacing[0]
        self._places = np.array([0 * y, y, z])
        self.scene = SimpleNamespace(
            frequency=[carrier_hz],
            transmitters={p: SimpleNamespace(position=at) for p, at in enumerate(TX)},
            receivers={
                q: SimpleNamespace(position=at, orientation=np.radians(TURNS_DEG[q]))
                for q, at in enumerate(RX)
            },
            rx_array=SimpleNamespace(normalized_positions=self._places),
            sensing_targets={"target": self._target},
        )

    def solve(self, state, direct, echoes):
        self._target.position, self._target.velocity = state[:3], state[3:]
        wavelength_m, links = C / self.scene.frequency[0], []
        for rx, tx in ((np.array(rx), np.array(tx)) for rx in RX for tx in TX):
            legs = state[:3] - [tx, rx]
            legs_m, base_m = np.linalg.norm(legs, axis=1), np.linalg.norm(tx - rx)
            doppler_hz = -(legs @ state[3:] / legs_m).sum() / wavelength_m
            echo = wavelength_m / (4 * np.pi) ** 1.5 / legs_m.prod(), legs_m.sum() / C, doppler_hz
            line = wavelength_m / (4 * np.pi * base_m), base_m / C, 0, 0
            links.append([(*echo, 16)] * echoes + [line] * direct)
        a, tau, doppler, kind = np.moveaxis(np.reshape(links, (2, 2, -1, 4)), -1, 0)
        towards = [
            [
                [textbook.local_direction(turn, rx, source) for source in sources]
                for sources in ([state[:3]] * echoes + [tx] * direct for tx in TX)
            ]
            for rx, turn in zip(RX, TURNS_DEG, strict=True)
        ]
        a = a[..., None] * np.exp(2j * np.pi * (towards @ self._places))
        a = np.moveaxis(np.tile(a, self._polarizations), -1, 1)[:, :, :, None, :, None]
        return SimpleNamespace(
            cir=lambda normalize_delays, out_type: (a, tau - normalize_delays * tau.min()),
            doppler=doppler,
            interactions=kind[None].astype(np.uint32),
        )


class Sionna:
    def __init__(self, carrier_hz=24e9, rows=1, columns=1, spacing=(0.5, 0.5), polarization="V"):
        self._rt = rt = pytest.importorskip("sionna.rt", exc_type=ImportError)
        from sionna.rt import rcs

        self.scene = scene = rt.load_scene()
        scene.frequency = carrier_hz
        scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        scene.rx_array = rt.PlanarArray(
            num_rows=rows,
            num_cols=columns,
            vertical_spacing=spacing[0],
            horizontal_spacing=spacing[1],
            pattern="iso",
            polarization=polarization,
        )
        for number, (tx, rx) in enumerate(zip(TX, RX, strict=True)):
            scene.add(rt.Transmitter(f"tx{number}", position=tx))
            turn = np.radians(TURNS_DEG[number]).tolist()
            scene.add(rt.Receiver(f"rx{number}", position=rx, orientation=turn))
        self._target = rcs.ConstantRCSSensingTarget("target", length=0.5, width=0.5, height=0.5)
        scene.add(self._target)
        self._solver = rcs.RCSSolver()

    def solve(self, state, direct, echoes):
        self._target.position, self._target.velocity = state[:3].tolist(), state[3:].tolist()
        parts = []
        if direct:
            parts.append(self._rt.PathSolver()(self.scene, max_depth=1, samples_per_src=1000))
        if echoes:
            parts.append(self._solver(self.scene, max_depth=1, samples_per_sp=1000))
        return parts[0].concat(parts[1]) if parts[1:] else parts[0]


@pytest.fixture(params=[StandIn, pytest.param(Sionna, marks=pytest.mark.slow)])
def trace(request, tmp_path):
    def write(direct=False, echoes=True, collect=iter, **options):
        tracer = request.param(**options)
        frames = collect(tracer.solve(state, direct, echoes) for state in STATES)
        return isacnet.write_sionna_paths(tmp_path / "paths.npz", frames, tracer.scene)

    return write


def on_masts(file, frames=4, **sensing):
    sensing = {"target_height_m": 1.5, "noise_dbm": -123, "antenna_gain_db": 15} | sensing
    masts = {"tx": stations(*TX), "rx": stations(*RX), "user": []}
    planner = {"scheme": "random", "random_density": 0.05}
    return paper(frames=frames, channel={"paths": file}, sensing=sensing, planner=planner, **masts)


def test_a_traced_scene_runs_on_the_bound(trace):
    file = trace()
    assert np.load(file)["truth"][:, 0] == pytest.approx(STATES, abs=1e-4)
    summary = run(on_masts(file, frames=120), "slf", plan=None).summary
    assert over_bound(summary.modes["slf"]) == pytest.approx((1, 1), abs=0.2)
    assert not summary.warnings


def test_only_the_echoes_are_marked(trace):
    arrays = np.load(trace(direct=True))
    assert (np.count_nonzero(arrays["a"], axis=-1) == 2).all()
    assert np.array_equal(arrays["is_target"], np.abs(arrays["doppler_hz"]) > 1)


def test_forgotten_heights_are_refused_or_warned_of(trace):
    file = trace()
    with pytest.raises(InputError, match=r"tx.position_m; \[x, y\] means z = 0"):
        warnings_of(paper(channel={"paths": file}))
    assert "not level at sensing.target_height_m" in warnings_of(on_masts(file, target_height_m=0))


def test_sionnas_default_carrier_is_refused(trace):
    with pytest.raises(InputError, match=r"ofdm.carrier_hz = 3.5e\+09"):
        warnings_of(on_masts(trace(carrier_hz=3.5e9)))


def test_a_path_solver_alone_is_told_that_it_has_no_echoes(trace):
    assert "RCSSolver" in warnings_of(on_masts(trace(direct=True, echoes=False)))


def test_the_papers_gain_and_noise_are_warned_of(trace):
    warnings = warnings_of(on_masts(trace(), noise_dbm=-80, antenna_gain_db=0))
    assert "below the noise" in warnings
    assert "sensing.noise_figure_db" in warnings


def test_frames_solved_beforehand_do_not_take_the_scenes_last_state_as_truth(trace, caplog):
    assert "truth" not in np.load(trace(collect=list))
    assert "no truth" in caplog.text


def test_arrays_are_written_with_the_phases_and_poses_of_the_scenarios(trace):
    file = trace(direct=True, **ARRAY)
    arrays = [ARRAY | {"orientation_deg": turn} for turn in TURNS_DEG]
    scenario = with_arrays(on_masts(file), *arrays)
    assert "channel.paths" not in warnings_of(scenario)
    written = np.load(file)
    for q in range(2):
        (echo,) = written["a"][0, q, :, 0].T[written["is_target"][0, q, 0]]
        turned = echo * np.exp(-1j * textbook.element_phases(scenario, STATES[0], q))
        assert np.angle(turned / turned[0]) == pytest.approx(0, abs=1e-3)
    with pytest.raises(InputError, match=r"rx.2.array.orientation_deg = \[40.0, -5.0, 20.0\]"):
        warnings_of(with_arrays(scenario, arrays[0], arrays[0]))


def test_two_polarizations_are_refused(trace):
    with pytest.raises(InputError, match="one polarization"):
        trace(polarization="VH")


def test_one_frame_and_frames_with_unequal_path_counts(tmp_path):
    tracer, file = StandIn(), tmp_path / "p.npz"
    first = tracer.solve(STATES[0], direct=False, echoes=True)
    assert np.load(isacnet.write_sionna_paths(file, first, tracer.scene))["truth"].size == 6
    frames = [first, tracer.solve(STATES[1], direct=True, echoes=True)]
    isacnet.write_sionna_paths(file, frames, tracer.scene, truth=STATES[:2, None])
    assert np.count_nonzero(np.load(file)["a"], axis=(1, 2, 3)).tolist() == [4, 8]
    assert "channel.paths" not in warnings_of(on_masts(file))
