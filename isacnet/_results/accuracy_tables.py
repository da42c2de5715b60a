"""A run's errors as tables of plain text, with the notes that say how to read them."""

from isacnet._results.categories import range_resolution_m
from isacnet._results.summary import RunSummary
from isacnet._results.tables import Table, number, percent
from isacnet_model.scenario import Ofdm

FIT_NOTE = (
    "A fit is weak if noise alone would often score as high, and poor if the estimates leave too "
    "much unexplained or the links disagree. Such estimates still count in the RMSE."
)
RADIAL_NOTE = (
    "Stations that see only the radial velocity have no velocity bound, and their velocity errors "
    "include all that they cannot see."
)
OLD_OUTLIERS_NOTE = (
    "These outliers were counted by an earlier release's rule: position errors alone, beyond five "
    "times the pooled bound. Run again to judge each frame by its own bound, and velocity too."
)


def accuracy_table(summary: RunSummary) -> Table:
    rows, notes = [], []
    for name, mode in summary.modes.items():
        position = mode.position_rmse_m, mode.position_median_m, mode.position_bound_m
        velocity = mode.velocity_rmse_mps, mode.velocity_median_mps, mode.velocity_bound_mps
        rows.append(
            [
                name,
                *map(number, (*position, *velocity)),
                number(mode.outlier_share, 100, ".1f"),
                number(mode.wire_bytes_per_frame, form=",.0f"),
                number(mode.fronthaul_bps, 1e-3),
            ]
        )
        if failures := [f"{count} {status}" for status, count in mode.failures.items()]:
            notes.append(f"{name}: {mode.estimates} estimates; none for {', '.join(failures)}.")
        if mode.bounded_estimates and mode.position_bound_m is None:
            notes.append(f"{name}: some estimates have no bound, so there is no pooled one.")
        elif mode.position_bound_m and not (
            mode.velocity_bound_mps or mode.radial_velocity_rmse_mps
        ):
            notes.append(
                f"{name}: some estimates have no velocity bound, so there is no pooled one. "
                "Their links saw only part of the velocity, and the rest counts as error."
            )
    notes += _radial_notes(summary) + _fit_notes(summary)
    if any(mode.detection for mode in summary.modes.values()):
        notes.append(
            "Errors are over the estimates within fusion.match_radius_m of a target. The rest are "
            "false alarms: read this table with the one on detection."
        )
    if summary.dimensions == 3:
        notes.append("Errors and bounds include the height.")
    if summary.warmup_frames:
        notes.append(f"The first {summary.warmup_frames} frames were warm-up and are not counted.")
    if not summary.has_truth:
        notes.append("The file holds no truth, so there are no errors; see frames.csv.")
    elif summary.format_version == 1:
        notes.append(OLD_OUTLIERS_NOTE)
    errors = [f"{name}\n{unit}" for unit in ("m", "m/s") for name in ("RMSE", "median", "bound")]
    header = ["mode", *errors, "outliers\n%", "bytes\n/frame", "load\nkbit/s"]
    title = f"Accuracy and fronthaul over {summary.frames:,} frames"
    title += "" if summary.status == "finished" else f" ({summary.status})"
    return Table(title, header, rows, notes)


def own_bound_table(summary: RunSummary) -> Table:
    rows = [
        [
            name,
            number(mode.position_median_bound_m),
            number(mode.position_normalised_error),
            number(mode.position_outlier_share, 100, ".1f"),
            number(mode.velocity_median_bound_mps),
            number(mode.velocity_normalised_error),
            number(mode.velocity_outlier_share, 100, ".1f"),
        ]
        for name, mode in summary.modes.items()
        if mode.bounded_estimates
    ]
    header = ["mode"]
    for name, unit in (("position", "m"), ("velocity", "m/s")):
        header += [f"median\nbound {unit}", f"{name}\nnormalised", f"{name}\noutliers %"]
    note = (
        "The normalised error is the RMS of each error over its own frame's bound, and is 1 on the "
        "bound. An outlier is off by more than five times that bound."
    )
    return Table("Against each frame's own bound", header, rows, [note] if rows else [])


def category_table(summary: RunSummary, ofdm: Ofdm) -> Table:
    """Empty for a summary of version 1, whose categories ignored the range resolution."""
    rows = [
        [name, str(mode.ts22137_category or "none")]
        for name, mode in summary.modes.items()
        if mode.position_rmse_m is not None and summary.format_version > 1
    ]
    note = (
        "Judged are the horizontal position and velocity errors at 95%, where a target with no "
        "estimate fails, and from category 2 the grid's best range resolution, here "
        f"{number(range_resolution_m(ofdm))} m. Categories 2 and 3 need 1 m; 4 needs 0.5 m, and is "
        "held to 0.1 m/s. Vertical accuracy, missed detections, false alarms and the table's other "
        "limits are not judged, so this is no claim of compliance."
    )
    title = "Highest TS 22.137 category not ruled out"
    return Table(title, ["mode", "category"], rows, [note] if rows else [])


def _radial_notes(summary: RunSummary) -> list[str]:
    errors = [
        f"{name} {number(mode.radial_velocity_rmse_mps)}"
        for name, mode in summary.modes.items()
        if mode.radial_velocity_rmse_mps is not None
    ]
    return [f"{RADIAL_NOTE} The radial RMSE in m/s is: {', '.join(errors)}."] if errors else []


def _fit_notes(summary: RunSummary) -> list[str]:
    doubts = []
    for name, mode in summary.modes.items():
        shares = {"weak": mode.fit_weak_share, "poor": mode.fit_poor_share}
        if words := [f"{percent(share)} {fit}" for fit, share in shares.items() if share]:
            doubts.append(f"{name} {' and '.join(words)}")
    return [f"Fits that are not good: {', '.join(doubts)}.", FIT_NOTE] if doubts else []
