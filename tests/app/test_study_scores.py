"""Confidence intervals, the Pareto front, and the cells of results.csv."""

import csv
import io

import numpy as np
import pytest

from isacnet._study.columns import csv_bytes
from isacnet._study.frontier import mark_frontier
from isacnet._study.scores import rmse_intervals, wilson_interval


def interval_m(errors_m):
    squares = (errors_m**2).sum(1)
    found = rmse_intervals(np.stack([np.ones_like(squares), squares, squares], -1))
    return found["position_rmse_low_m"], found["position_rmse_high_m"]


@pytest.mark.slow
@pytest.mark.parametrize(("outlier_share", "least"), [(0, 0.88), (0.05, 0.85)])
def test_intervals_cover_the_true_rmse(outlier_share, least):
    generator, covered = np.random.default_rng(1), []
    true_m = np.sqrt(2 * (1 - outlier_share + outlier_share * 50**2))
    for _ in range(100):
        spread_m = np.where(generator.random((400, 1)) < outlier_share, 50, 1)
        low_m, high_m = interval_m(spread_m * generator.standard_normal((400, 2)))
        covered.append(low_m <= true_m <= high_m)
    assert least <= np.mean(covered) < 1


def test_one_gross_error_opens_the_interval_wide():
    errors_m = np.random.default_rng(2).standard_normal((500, 2))
    errors_m[0] = 200
    low_m, high_m = interval_m(errors_m)
    assert low_m < 1.5 and high_m > 15
    assert interval_m(errors_m[:2]) == (None, None)


def test_wilson_interval_matches_known_values():
    assert wilson_interval(0.5, 100) == pytest.approx((0.4038, 0.5962), abs=1e-4)
    assert wilson_interval(0, 100) == pytest.approx((0, 0.0370), abs=1e-4)


def test_the_front_and_the_cheapest_mode():
    columns = ("mode", "fronthaul_bps", "position_rmse_m", "position_rmse_high_m", "missing_share")
    rows = [
        dict(zip(columns, cells, strict=True))
        for cells in (
            ("dear twin", 900, 0.4999, 0.55, 0),
            ("good", 300, 0.5, 0.55, 0),
            ("unsure", 200, 0.9, 1.2, 0),
            ("worse at one price", 100, 9, 10, 0),
            ("rough", 100, 5, 6, 0),
            ("abstains", 50, 0.1, 0.2, 0.001),
            ("silent", 10, None, None, 1),
        )
    ]
    mark_frontier(rows, accuracy_m=1)
    assert [row["mode"] for row in rows if row["pareto"]] == ["good", "unsure", "rough"]
    assert [row["mode"] for row in rows if row["cheapest"]] == ["good"]
    mark_frontier(rows, accuracy_m=0.3)
    assert not any(row["cheapest"] for row in rows)


def test_text_stays_text_in_csv():
    rows = [{"case": '=1+1,"x"', "snr": -5, "reason": "two\nlines"}]
    (read,) = csv.DictReader(io.StringIO(csv_bytes(["case", "snr"], rows).decode()))
    assert (read["case"], read["snr"], read["reason"]) == ('\'=1+1,"x"', "-5", "two lines")
    assert read["position_rmse_m"] == ""
