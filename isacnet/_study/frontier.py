"""Which of a point's modes are worth their bits."""

from collections.abc import Sequence

from isacnet._study.scores import Row

_REAL_GAIN = 0.99  # modes that share echoes differ by less than 1% through rounding alone


def mark_frontier(rows: Sequence[Row], accuracy_m: float | None) -> None:
    """Set `pareto` in one point's rows, and with an accuracy also `cheapest`.

    A mode that gave no estimate in some frame is neither: its RMSE leaves out the hard frames.
    """
    complete = [row for row in rows if row.get("missing_share") == 0]
    complete = [row for row in complete if row["position_rmse_m"] is not None]
    complete.sort(key=lambda row: (row["fronthaul_bps"], row["position_rmse_m"]))
    for row in rows:
        row["pareto"] = False
        if accuracy_m is not None:
            row["cheapest"] = False
    best_m = float("inf")
    for row in complete:
        if row["position_rmse_m"] < _REAL_GAIN * best_m:
            row["pareto"], best_m = True, row["position_rmse_m"]
    for row in complete:
        high_m = row["position_rmse_high_m"]
        if accuracy_m is not None and high_m is not None and high_m <= accuracy_m:
            row["cheapest"] = True
            break
