"""The accuracy figures of docs/benchmarks.md. They depend on the seed alone, not on the machine."""

import tempfile
from importlib.resources import files

import numpy as np

import isacnet

MODES = ("slf-grid", "slf", "slf-bfp8", "slf-bfp3", "plf-top4", "plf", "plf-ls", "plf-fft512")
FIXED_FOR_AUTO = (
    *("slf", "plf"),
    *(f"slf-bfp{width}" for width in (2, 3, 4, 8)),
    *(f"plf-top{count}" for count in (1, 2, 4, 8)),
)


def run(example, overrides, modes=None, plan=None):
    scenario = isacnet.load_scenario(files("isacnet") / f"_examples/{example}.toml", overrides)
    return isacnet.run(scenario, backend="inline", modes=modes, plan=plan)


def ratios(mode):
    position = mode.position_rmse_m / mode.position_bound_m
    return f"{position:.2f}, {mode.velocity_rmse_mps / mode.velocity_bound_mps:.2f}"


def modes_table(plan):
    print("Mode | wire bytes per receiver | at 30 and 16 dB: RMSE (position, velocity over bound)")
    runs = [
        run("default", {"frames": 1000, "sensing.snr_db": snr_db}, MODES, plan).summary.modes
        for snr_db in (30, 16)
    ]
    for name in MODES:
        cells = [f"{one[name].position_rmse_m:#.3g} m ({ratios(one[name])})" for one in runs]
        size = runs[0][name].receivers["rx1"].wire_bytes_per_frame
        print(f"| `{name}` | {size:,.0f} | {' | '.join(cells)} |")


def auto_against_fixed(plan):
    for snr_db in (30, 16):
        common = {"frames": 1000, "sensing.snr_db": snr_db}
        fixed = run("default", common, FIXED_FOR_AUTO, plan).summary.modes.values()
        for capacity_bps in (50e3, 70e3, 100e3, 200e3, 1e6, 100e6):
            link = {"fronthaul.capacity_bps": capacity_bps}
            auto = run("default", common | link, ["auto"], plan).summary.modes["auto"]
            best_m = min(m.position_rmse_m for m in fixed if m.fronthaul_bps / 2 <= capacity_bps)
            links = auto.receivers.values()
            print(
                f"auto at {snr_db} dB, {capacity_bps:,.0f} bit/s: "
                f"{auto.position_rmse_m / best_m:.3f} of the best fixed mode, "
                f"{[list(one.formats) for one in links]}, "
                f"utilisation {max(one.utilisation for one in links):.2f}"
            )


def median_error_m(rows):
    return np.nanmedian(np.linalg.norm(rows.state[:, :2] - rows.truth[:, :2], axis=1))


def scenes():
    no_calibration = {"sensing.calibration": False, "channel.direct_path": False}
    late_clocks = {"sensing.calibration": True, "rx.clock_offset_s": 1e-7}
    cases = {
        "heights": ("heights", {"frames": 500}),
        "free-space": ("free-space", {"frames": 960}),
        "clutter": ("clutter", {"frames": 1040}),
        "clocks": ("clocks", {"frames": 1040}),
        "clocks, uncalibrated": ("clocks", no_calibration),
        "street, calibrated": ("street", {"sensing.calibration": True}),
        "street, calibrated, with an offset": ("street", late_clocks),
        "waveform": ("waveform", {}),
        "tracking": ("tracking", {}),
        "three-targets": ("three-targets", {"frames": 240}),
    }
    for title, case in cases.items():
        for name, mode in run(*case).summary.modes.items():
            more = mode.detection or mode.tracking or ""
            print(f"{title}, {name}: {mode.position_rmse_m:.3g} m ({ratios(mode)}) {more}")

    street = run("street", {})
    arrays = dict(np.load(street.scenario.channel.paths))
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/bare.npz", **arrays | {"a": arrays["a"] * arrays["is_target"]})
        bare = run(
            "street", {"channel.paths": f"{folder}/bare.npz", "sensing.clutter_removal": False}
        )
    for name, rows in street.estimates.items():
        ratio = median_error_m(rows) / median_error_m(bare.estimates[name])
        print(f"street, {name}: median error {ratio:.2f} times that with no static paths")


def main():
    crbs = [
        isacnet.plan(isacnet.load_scenario(None, {"seed": s})).summary.plan.crb
        for s in range(1, 21)
    ]
    centred = isacnet.plan(isacnet.load_scenario(None, {"user.radius_m": 0})).summary.plan.crb
    print(f"CRB {crbs[0]:.4f}; over 20 seeds {np.sort(crbs).round(3)}; users centred {centred:.4f}")
    plan = isacnet.plan()
    modes_table(plan)
    auto_against_fixed(plan)
    scenes()


if __name__ == "__main__":
    main()
