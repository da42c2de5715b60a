"""The warnings about a study's finished points, one of each kind for the whole study."""

from collections.abc import Iterator, Sequence

from isacnet._results.cautions import headline_of
from isacnet._study.points import SavedPoint
from isacnet._study.store import Store
from isacnet._study.study_file import Part
from isacnet._study.tables import point_name

_MOST_NAMES, _MOST_WARNINGS = 6, 12
_TIMINGS = ("frames_per_second", "plan_seconds")


def study_warnings(store: Store) -> list[str]:
    """All that a reader of the results should be told."""
    said = dict.fromkeys(w for _, one in sorted(store.outcomes.items()) for w in one.warnings)
    warnings = [warning for warning in said if not headline_of(warning)]
    if len(warnings) > _MOST_WARNINGS:
        more = len(warnings) - _MOST_WARNINGS
        warnings[_MOST_WARNINGS:] = [f"{more} more are in the files under points/"]
    if len(store.outcomes) < store.total:
        warnings.insert(0, f"only {len(store.outcomes)} of the {store.total} points are done")
    return warnings + closing_warnings(store)


def closing_warnings(store: Store) -> list[str]:
    """Those that take every point to tell."""
    points = store.points()
    warnings = _gathered(points)
    for part in store.manifest.parts:
        done = [point for point in points if point.part is part and point.outcome.status == "ok"]
        for check in (_idle_axes, _seeds_by_hand, _missing_seeds, _longer_frames):
            warnings += check(part, done)
    return list(dict.fromkeys(warnings))


def _gathered(points: Sequence[SavedPoint]) -> list[str]:
    """Each names its points, and quotes the first: sweeps go below the threshold on purpose."""
    kinds: dict[str, dict[str, str]] = {}
    several = any(point.part is not points[0].part for point in points)
    for point in points:
        study = {"study": point.part.name} if several or not point.labels else {}
        for warning in point.outcome.warnings:
            if headline := headline_of(warning):
                quoted = "in one seed, " * (point.part.repeats > 1) + warning
                kinds.setdefault(headline, {}).setdefault(point_name(study | point.labels), quoted)
    warnings = []
    for (first, warning), *others in map(dict.items, kinds.values()):
        names = [name for name, _ in others[:_MOST_NAMES]] + ["..."] * (len(others) > _MOST_NAMES)
        also = f". Likewise at {len(others):,} more of the {len(points):,} points: "
        warnings.append(f"at {first}, {warning}" + (also + "; ".join(names) if others else ""))
    return warnings


def _idle_axes(part: Part, done: list[SavedPoint]) -> Iterator[str]:
    """A swept key that changes no result would draw curves that lie flat."""
    for axis in part.axes:
        results: dict[str, list[object]] = {}
        for point in done:
            rows = [row | dict.fromkeys(_TIMINGS) for row in point.outcome.rows]
            results.setdefault(repr(point.labels | {axis: None}), []).append(rows)
        compared = [group for group in results.values() if len(group) > 1]
        if compared and all(rows == group[0] for group in compared for rows in group):
            yield f"sweeping {axis} changed no result of {part.name}"


def _seeds_by_hand(part: Part, done: list[SavedPoint]) -> Iterator[str]:
    if (count := len(part.axes.get("seed", ()))) > 1:
        yield (
            "sweeping seed keeps each seed apart; for one curve with intervals across seeds, "
            f"write repeats = {count} at the top of the study instead"
        )


def _missing_seeds(part: Part, done: list[SavedPoint]) -> Iterator[str]:
    if short := [point for point in done if point.outcome.reason]:
        name = point_name(short[0].labels) or part.name
        yield (
            f"{len(short):,} point(s) leave out seeds, and look better than they are if those were "
            f"the hard ones. At {name}, {short[0].outcome.reason}"
        )


def _longer_frames(part: Part, done: list[SavedPoint]) -> Iterator[str]:
    """Unless the budget is written as a mean power, it is one frame's whole energy."""
    symbols: dict[tuple[object, ...], set[int]] = {}
    for scenario in filter(None, (point.outcome.scenario for point in done)):
        if scenario.sensing.link_budget == "snr" and scenario.channel.paths is None:
            symbols.setdefault(("snr", scenario.sensing.snr_db), set()).add(scenario.ofdm.symbols)
        elif budgets := [tx.power_dbm for tx in scenario.tx if tx.average_power_dbm is None]:
            symbols.setdefault(("power", *budgets), set()).add(scenario.ofdm.symbols)
    held = {budget[0] for budget, counts in symbols.items() if len(counts) > 1}
    if "power" in held:
        yield (
            "more ofdm.symbols bring no more energy here, since tx.power_dbm is a sum over the "
            "frame; for a station's steady power, as on a data sheet, set tx.average_power_dbm"
        )
    if "snr" in held:
        yield (
            "more ofdm.symbols bring no more energy here, since sensing.snr_db is the whole "
            'frame\'s; for a steady power, set sensing.link_budget = "radar" and '
            "tx.average_power_dbm"
        )
