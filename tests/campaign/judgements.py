"""What one scenario must show. Each judgement adds to the figures, and yields its faults.

Figures are counts and sums, so that `pooled` can add them over a campaign. It judges what may go
wrong now and then: the search for several targets, or for a weak one.
"""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import binom, chi2

from campaign.judge import bounds
from campaign.rivals import TIE, search_limits, why_ambiguous
from campaign.trial import Refused, run

CHANCE = 1e-6  # of a sound product failing one statistical check, of which there are thousands
SETTLED = 0.1  # in log-likelihood: what an estimate half a deviation from its peak loses
CLEARLY = 5  # in log-likelihood: odds of 150 to 1
SPREAD = 1.25  # the variance over the CRB that `Frame.is_above_threshold` leaves room for
FALSE_ALARM_FACTOR = 2
GROSS = 5  # times the bound
# What a random scenario may well have although its estimates are right, and is rightly told of.
FLAWS_OF_THE_DRAW = "inter-carrier|mirror image|misses planner.sidelobe_db|bound is about as large"


@dataclass
class Verdict:
    figures: Counter = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what counts against the campaign as a whole


def verdict_on(scenario):
    verdict = Verdict(Counter(scenarios=1))
    try:
        trial = run(scenario)
    except Refused as refusal:
        verdict.figures["refused"] += 1
        verdict.notes.append(f"refused: {refusal}")
        return verdict
    return verdict_on_trial(trial, verdict)


def verdict_on_trial(trial, verdict=None):
    verdict = verdict or Verdict()
    verdict.faults += [f"a node failed: {event}" for event in trial.events]
    searches = (likelihood, errors, lesser_modes, peak_reports, false_alarms)
    for judgement in (row_bounds, *searches, gross_errors, needless_doubts):
        judgement(trial, verdict)
    return verdict


def row_bounds(trial, verdict):
    """A row's bounds are its target's CRB alone, and no lower in a mode that rounds."""
    judge = trial.judge
    for frame in trial.frames:
        for target, state in enumerate(frame.truth):
            root = judge.information_root(state[None], np.sqrt(frame.gains[:, [target]]))
            crb, condition = bounds(root, judge.axes)[0], np.linalg.cond(root)
            if condition > 1e5:  # the information's is 1e10, so its inverse has few digits left
                verdict.figures["singular bounds"] += 1
                continue
            verdict.figures["bounds"] += 1
            for mode, rows in trial.rows.items():
                row = (rows.frame == frame.index) & (rows.target == target)
                stated = np.r_[rows.position_bound_m[row], rows.velocity_bound_mps[row]]
                highest = np.inf if re.search("bfp|fft|-ls|profiles", mode) else 1 + 1e-4
                if len(stated) != 2 or not all(1 - 1e-4 <= r <= highest for r in stated / crb):
                    verdict.faults.append(
                        f"frame {frame.index}: {mode} bounds target {target} by {stated}, "
                        f"and the CRB is {crb}"
                    )


def _shortfall(trial, frame, states, others):
    """How much better `others` explain the frame, less the level for each target they add."""
    added = max(len(others) - len(states), 0) if trial.false_alarm else 0
    return frame.misfit(states) - frame.misfit(others) - added * frame.level


def likelihood(trial, verdict):
    """`slf` explains each frame as well as its detectable targets do, or is rightly ambiguous."""
    for frame in trial.frames:
        due = frame.truth[frame.detectable] if trial.false_alarm else frame.truth
        if not len(due):
            continue
        crowd = "up to 5 targets" if len(frame.truth) <= 5 else "over 5 targets"
        is_clear = frame.is_easy
        if trial.is_ambiguous("slf", frame):
            if reason := why_ambiguous(frame):
                verdict.figures["ambiguous"] += 1
                verdict.figures[f"ambiguous: {reason}"] += 1
                continue
            failure = "slf says ambiguous, and nothing is seen to rival the truth"
            # Along a flat, bent ridge, noise makes two peaks that are many bounds apart.
            is_clear = is_clear and frame.is_above_threshold
        else:
            states = trial.states("slf", frame)
            short = _shortfall(trial, frame, states, due)
            failure = short > SETTLED and (
                f"slf's {len(states)} estimates are {short:.4g} lower in log-likelihood than "
                f"{len(due)} true targets"
            )
        verdict.figures[f"searches, {crowd}"] += 1
        if failure:
            verdict.figures[f"failed searches, {crowd}"] += 1
            where = verdict.faults if is_clear else verdict.notes
            where.append(f"frame {frame.index}: {failure}")


def errors(trial, verdict):
    """Above the threshold, `slf`'s errors in units of the joint CRB are chi-squared."""
    total = freedom = 0
    for frame in trial.frames:
        if trial.is_ambiguous("slf", frame) or not frame.is_above_threshold:
            continue
        states = trial.states("slf", frame)
        if len(states) != len(frame.truth):
            continue  # a miss or a false alarm, which have their own judgements
        if _shortfall(trial, frame, states, frame.truth) > SETTLED:
            continue  # a failed search, likewise
        verdict.figures["frames above threshold"] += 1
        found, squared = frame.match(states), np.inf
        if len(found) == len(states):
            error = np.array([found[t] for t in range(len(states))]) - frame.truth
            squared = np.sum((frame.joint_root @ error.ravel()) ** 2)
        limit = SPREAD * chi2.isf(CHANCE, states.size)
        if squared <= limit:
            total, freedom = total + squared, freedom + states.size
        elif trial.judge.misfit(states, frame.echoes) < min(TIE + limit, squared / 4):
            # The CRB predicts a loss of squared / 2, so this is another peak, nearly as high.
            verdict.figures["silent ties"] += 1
            verdict.notes.append(
                f"frame {frame.index}: slf gives a state that ties with the truth, and does not "
                "say ambiguous"
            )
        else:
            verdict.faults.append(
                f"frame {frame.index}: slf's squared error is {squared:.4g} CRBs, "
                f"on {states.size} degrees of freedom"
            )
    verdict.figures.update({"chi-squared": total, "degrees of freedom": freedom})
    verdict.faults += spread_faults(total, freedom, SPREAD, CHANCE)


def spread_faults(total, freedom, spread, chance):
    low, high = chi2.ppf([chance, 1 - chance], max(freedom, 1)) * [1 / spread, spread]
    if freedom and not low <= total <= high:
        return [f"slf's errors have {total / freedom:.3g} times the CRB's variance, of {freedom}"]
    return []


def lesser_modes(trial, verdict):
    """No mode that is sent less explains a frame clearly better, or finds clearly more."""
    low, high = search_limits(trial.judge)
    frames = [one for one in trial.frames if not trial.is_ambiguous("slf", one)]
    for mode in [mode for mode in trial.rows if mode not in ("slf", "slf-grid")]:
        gained = lost = 0
        for frame in (one for one in frames if one.detectable):
            ours, theirs = trial.states("slf", frame), trial.states(mode, frame)
            theirs = theirs[((low <= theirs) & (theirs <= high)).all(1)]
            by_us, by_them = ({*frame.match(s)} & {*frame.detectable} for s in (ours, theirs))
            gained, lost = gained + len(by_us - by_them), lost + len(by_them - by_us)
            verdict.figures["comparisons"] += 1
            if (short := _shortfall(trial, frame, ours, theirs)) > CLEARLY:
                verdict.figures["lost comparisons"] += 1
                where = verdict.faults if frame.is_easy else verdict.notes
                where.append(f"frame {frame.index}: {mode} beats slf by {short:.4g}")
        verdict.figures[f"only slf found, against {kind_of(mode)}"] += gained
        verdict.figures[f"slf missed, against {kind_of(mode)}"] += lost
        verdict.faults += finding_faults(mode, gained, lost, CHANCE)


def peak_reports(trial, verdict):
    """Counts what `plf-top8` misses where it should miss little: up to five targets at 40 dB."""
    if "plf-top8" not in trial.rows or trial.judge.scenario["sensing"]["snr_db"] < 40:
        return
    for frame in trial.frames:
        ambiguous = trial.is_ambiguous("plf-top8", frame)
        if len(frame.truth) > 5 or not frame.is_above_threshold:
            continue
        if ambiguous and why_ambiguous(frame):
            continue
        verdict.figures["targets for plf-top8"] += len(frame.truth)
        if missed := len(frame.truth) - len(frame.match(trial.states("plf-top8", frame))):
            verdict.figures["missed by plf-top8"] += missed
            verdict.notes.append(f"frame {frame.index}: plf-top8 misses {missed} targets")


def finding_faults(mode, gained, lost, chance):
    """A sign test: were the two as good, a target that one alone finds would be either's."""
    if binom.sf(lost - 1, gained + lost, 0.5) < chance:
        return [f"{mode} finds {lost} targets that slf misses, and slf {gained} that it misses"]
    return []


def false_alarms(trial, verdict):
    """Few frames have more estimates than they have targets with an SNR above 0 dB."""
    if not trial.false_alarm:
        return
    count = len(trial.frames)
    for mode in trial.rows:
        alarms = sum(
            len(trial.states(mode, frame)) > np.count_nonzero(frame.snr.sum(0) > 1)
            for frame in trial.frames
        )
        # A frame with all the estimates that it may have has no room for a false one.
        most = trial.judge.scenario["fusion"]["max_targets"]
        most = 1 if kind_of(mode) in ("plf", "plf-fft") else most
        roomy = sum(np.count_nonzero(frame.snr.sum(0) > 1) < most for frame in trial.frames)
        verdict.figures[f"false alarms, {kind_of(mode)}"] += int(alarms)
        verdict.figures[f"false alarms asked, {kind_of(mode)}"] += roomy * trial.false_alarm
        if binom.sf(alarms - 1, roomy, min(FALSE_ALARM_FACTOR * trial.false_alarm, 1)) < CHANCE:
            verdict.faults.append(
                f"{mode} has false alarms in {alarms} of {count} frames, "
                f"at a rate of {trial.false_alarm} asked for"
            )


def _errors_in_bounds(rows):
    """(rows with an estimate and a truth, 2), for position and for velocity."""
    errors = (rows.state - rows.truth).reshape(len(rows.state), 2, -1)
    ratios = np.linalg.norm(errors, axis=-1) / np.c_[rows.position_bound_m, rows.velocity_bound_mps]
    return ratios[np.isfinite(ratios).all(1)]


def gross_errors(trial, verdict):
    """A mode that is over five times its bound is named in a warning."""
    for mode, rows in trial.rows.items():
        ratios = _errors_in_bounds(rows)
        if len(ratios) and (worst := np.sqrt(np.mean(ratios**2, axis=0)).max()) > GROSS:
            verdict.figures["modes far above the bound"] += 1
            if not any(mode in re.findall(r"[\w-]+", warning) for warning in trial.warnings):
                verdict.faults.append(f"{mode} is {worst:.3g} times its bound, with no warning")


def needless_doubts(trial, verdict):
    """Above the threshold, `slf` calls its estimates good, and a sound run warns of no errors."""
    clean = [one.index for one in trial.frames if one.is_above_threshold]
    rows = trial.rows["slf"]
    fits = rows.fit[np.isin(rows.frame, clean) & (rows.status == "ok") & (rows.target >= 0)]
    verdict.figures["clean estimates"] += len(fits)
    if doubted := np.count_nonzero(fits != "good"):
        verdict.figures["clean estimates that are not good"] += doubted
        verdict.notes.append(f"slf doubts {doubted} estimates above the threshold: {fits}")
    if len(clean) == len(trial.frames) and all(
        (rows.status == "ok").all() and (_errors_in_bounds(rows) < GROSS).all()
        for rows in trial.rows.values()
    ):
        needless = [one for one in trial.warnings if not re.search(FLAWS_OF_THE_DRAW, one)]
        verdict.figures["clean scenarios"] += 1
        verdict.figures["clean scenarios with a flaw of the draw"] += needless != trial.warnings
        verdict.figures["clean scenarios with a warning"] += bool(needless)
        verdict.notes += [f"a clean scenario warns: {warning}" for warning in needless]


def kind_of(mode):
    return re.sub(r"\d+", "", mode)
