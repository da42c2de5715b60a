"""The one warning that names the likely cause. A clean run gets none, and no trial is made."""

import math

from isacnet._diagnosis.sights import noise_seen, what_is_seen
from isacnet._diagnosis.suspects import setting_text, suspects
from isacnet._diagnosis.symptoms import Symptoms
from isacnet._diagnosis.trials import BEST_MODE, Trials
from isacnet._preflight import Prepared
from isacnet._results.cautions import DOUBTFUL_FITS, NOTHING_FOUND, WRONG_NOISE
from isacnet._results.tables import percent
from isacnet_fusion.estimate import POOR, WEAK
from isacnet_model.plan import Plan
from isacnet_model.units import watts
from isacnet_nodes.job import FIRST_NOISE_FRAMES
from isacnet_signal.noise import chance_factor

_BAD_FRAMES_EXPECTED, _MOST_FRAMES = 6, 32  # in a trial; none comes up by a chance of exp(-6)
_MENDED = 1 / 6  # of the bad frames, which a suspect that fits may leave
_MOST_NAMED = 4


def diagnose(prepared: Prepared, plan: Plan, symptoms: Symptoms) -> str | None:
    names = prepared.job.scenario.fusion.modes
    ailing = [mode for mode in range(len(names)) if symptoms.has_many(mode)]
    if ailing:
        shares = [f"{names[mode]} ({_shares(symptoms, mode)})" for mode in ailing]
        shares[_MOST_NAMED:] = [names[mode] for mode in ailing[_MOST_NAMED:]]
        cause = _cause(prepared, plan, symptoms, ailing)
        return f"{DOUBTFUL_FITS} {', '.join(shares)}. {cause}"
    # An empty scene is no fault, so this is told only if other settings find a target.
    if prepared.echoes is not None and symptoms.found_nothing:
        trials = Trials(prepared, plan, _BAD_FRAMES_EXPECTED)
        if cause_found := _culprit(prepared, trials, 1.0, some_poor=False):
            return f"{NOTHING_FOUND}. {cause_found}"
    if symptoms.noise_differs:
        return f"{WRONG_NOISE} {noise_seen(prepared, symptoms.noise_differs)}"
    scenario = prepared.job.scenario
    if prepared.echoes is not None and scenario.recording.noise == "scenario":
        looks = min(max(scenario.frames - scenario.warmup_frames, 1), FIRST_NOISE_FRAMES)
        res = looks * int((plan.sensing_power_w > 0).sum())
        limit_w = chance_factor(res) * watts(scenario.sensing.noise_dbm)
        if high := {q: noise_w for q, noise_w in symptoms.noise_w.items() if noise_w > limit_w}:
            return f"{WRONG_NOISE} {noise_seen(prepared, high, heeded=False)}"
    return None


def _cause(prepared: Prepared, plan: Plan, symptoms: Symptoms, ailing: list[int]) -> str:
    names = prepared.job.scenario.fusion.modes
    # If the best mode took part and is sound, so are the echoes.
    best = names.index(BEST_MODE) if BEST_MODE in names else min(ailing, key=symptoms.share)
    if best not in ailing and symptoms.fits[best]:
        return _only_the_modes(prepared, symptoms)
    frames = min(math.ceil(_BAD_FRAMES_EXPECTED / max(symptoms.share(best), 0.01)), _MOST_FRAMES)
    trials, fits = Trials(prepared, plan, frames), symptoms.fits[best]
    as_it_is = None
    if BEST_MODE not in names or next(suspects(prepared, fits[POOR] > 0), None):
        as_it_is = trials.run({})
    if as_it_is and (bad_share := as_it_is.bad / as_it_is.frames) > symptoms.share(best) * _MENDED:
        fits = as_it_is.symptoms.fits[0] or fits
        if cause := _culprit(prepared, trials, bad_share, fits[POOR] > 0):
            return cause
    elif as_it_is and BEST_MODE not in names:
        return _only_the_modes(prepared, symptoms)
    seen = what_is_seen(prepared, mostly_weak=fits[WEAK] > fits[POOR])
    if as_it_is and not as_it_is.bad:
        seen += f". The first {as_it_is.frames} frames are good, so see `fit` in frames.csv"
    untried = ". There was no time to try every usual cause" * trials.is_out_of_time
    return seen + untried  # what is not fitted passes for noise, so its level would mislead


def _culprit(prepared: Prepared, trials: Trials, bad_share: float, some_poor: bool) -> str | None:
    """The first suspect whose change of settings makes the frames good."""
    for suspect in suspects(prepared, some_poor):
        if trial := trials.run(suspect.changes, bad_share * _MENDED):
            told = (
                f"The likely cause is {suspect.cause}: with {setting_text(suspect.changes)}, "
                f"{trial.frames - trial.bad} of the {trial.frames} frames tried are good."
                + suspect.remark
            )
            return told.removesuffix(".") + _also_noise(prepared, trial.symptoms)
        if trials.is_out_of_time:
            break
    return None


def _only_the_modes(prepared: Prepared, symptoms: Symptoms) -> str:
    return (
        f"The echoes are sound, since {BEST_MODE} fits them. Such a mode is below its threshold "
        "SNR, or its reports are too few or too coarse for this scene; one that sends more does "
        "better" + _also_noise(prepared, symptoms)
    )


def _also_noise(prepared: Prepared, symptoms: Symptoms) -> str:
    differing = symptoms.noise_differs
    return f". Besides, {WRONG_NOISE} {noise_seen(prepared, differing)}" if differing else ""


def _shares(symptoms: Symptoms, mode: int) -> str:
    fits = symptoms.fits[mode]
    return ", ".join(f"{percent(fits[f] / fits.total())} {f}" for f in (WEAK, POOR) if fits[f])
