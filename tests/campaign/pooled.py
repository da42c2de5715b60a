"""What a whole campaign must show, from its scenarios' figures added up."""

from collections import Counter

from scipy.stats import binom, poisson

from campaign.judgements import FALSE_ALARM_FACTOR, finding_faults, spread_faults

CHANCE = 1e-3  # of one check failing a product that is just at its limit
SPREAD = 1.1**2  # an RMSE within 10% of the bound
# What is counted, out of what, and the share allowed. The aim is 3% for up to five targets. None is
# set for more, where the limit only guards against collapse.
SHARES = [
    ("failed searches, up to 5 targets", "searches, up to 5 targets", 0.03),
    ("failed searches, over 5 targets", "searches, over 5 targets", 0.15),
    ("lost comparisons", "comparisons", 0.03),
    ("missed by plf-top8", "targets for plf-top8", 0.05),
    ("silent ties", "frames above threshold", 0.01),
    ("clean estimates that are not good", "clean estimates", 0.02),
    ("clean scenarios with a warning", "clean scenarios", 0.02),
    ("refused", "scenarios", 0.02),
]


def add_up(verdicts):
    figures = Counter()
    for verdict in verdicts:
        figures.update(verdict.figures)
    return figures


def pooled_faults(figures):
    faults = [
        f"{what}: {figures[what]} of {figures[among]}, where {share:.0%} are allowed"
        for what, among, share in SHARES
        if binom.sf(figures[what] - 1, figures[among], share) < CHANCE
    ]
    faults += spread_faults(figures["chi-squared"], figures["degrees of freedom"], SPREAD, CHANCE)
    for name, count in figures.items():
        if (kind := name.removeprefix("slf missed, against ")) != name:
            faults += finding_faults(
                kind, figures[f"only slf found, against {kind}"], count, CHANCE
            )
        if (kind := name.removeprefix("false alarms, ")) != name:
            asked = figures[f"false alarms asked, {kind}"]
            if poisson.sf(count - 1, FALSE_ALARM_FACTOR * asked) < CHANCE:
                faults.append(f"{kind} has {count} false alarms, where {asked:.3g} were asked for")
    return faults
