"""The warnings about a study's finished points, one of each kind for the whole study."""

from collections.abc import Sequence

from isacnet._results.cautions import headline_of
from isacnet._study.store import SavedPoint
from isacnet._study.tables import point_name

_MOST_NAMES = 6


def gathered_cautions(points: Sequence[SavedPoint]) -> list[str]:
    """Each names its points, and quotes the first: sweeps go below the threshold on purpose."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    several = any(point.part is not points[0].part for point in points)
    for point in points:
        study = {"study": point.part.name} if several or not point.labels else {}
        for warning in point.outcome.warnings:
            if headline := headline_of(warning):
                kinds.setdefault(headline, []).append((point_name(study | point.labels), warning))
    warnings = []
    for (first, warning), *others in kinds.values():
        names = [name for name, _ in others[:_MOST_NAMES]] + ["..."] * (len(others) > _MOST_NAMES)
        also = f". Likewise at {len(others):,} more of the {len(points):,} points: "
        warnings.append(f"at {first}, {warning}" + (also + "; ".join(names) if others else ""))
    return warnings
