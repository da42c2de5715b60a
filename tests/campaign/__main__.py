"""Judge seeds FIRST to LAST, or a scenario file. Run it in tests/, as `python -m campaign`."""

import argparse
import logging
import sys
import time
import traceback
from pathlib import Path

import tomli_w

from campaign.draw import SPACES, draw
from campaign.judgements import Verdict, verdict_on
from campaign.pooled import add_up, pooled_faults


def shape(scenario):
    ofdm, sensing, fusion = scenario["ofdm"], scenario["sensing"], scenario["fusion"]
    space = "plane" if "target_height_m" in sensing else "ground"
    return (
        f"{'3-D' if len(sensing['area_m']) == 3 else space} "
        f"{len(scenario['tx'])}x{len(scenario['rx'])} {ofdm['subcarriers']}x{ofdm['symbols']} "
        f"{scenario['planner']['scheme']} {sensing['snr_db']}dB {sensing['max_speed_mps']}m/s "
        f"T={len(scenario['target'])}/{fusion.get('max_targets', '-')} {','.join(fusion['modes'])}"
    )


def brief(figures):
    def total(start):
        return sum(count for name, count in figures.items() if name.startswith(start))

    freedom = figures["degrees of freedom"]
    return (
        f"failed {total('failed searches')}/{total('searches')}, ambiguous {figures['ambiguous']}, "
        f"chi2 {figures['chi-squared']:.0f}/{freedom}, false {total('false alarms,')}"
    )


def judged(name, scenario):
    start_s = time.process_time()
    try:
        verdict = verdict_on(scenario)
    except Exception:  # a crash is this scenario's fault, and the rest still run
        verdict = Verdict(faults=[traceback.format_exc(limit=-2)])
    print(f"{name} | {brief(verdict.figures)} | {time.process_time() - start_s:.1f} s")
    for label, lines in (("FAULT", verdict.faults), ("pooled", verdict.notes)):
        for line in lines:
            print(f"    {label}: {line}")
    sys.stdout.flush()
    return verdict


def main():
    parser = argparse.ArgumentParser(prog="python -m campaign", description=__doc__)
    parser.add_argument("first", help="a seed, or a scenario file")
    parser.add_argument("last", type=int, nargs="?", help="the last seed, by default the first")
    parser.add_argument("--space", choices=SPACES, help="instead of each seed's own")
    parser.add_argument(
        "--write", type=Path, metavar="DIR", help="write DIR/SEED.toml; run nothing"
    )
    args = parser.parse_args()
    logging.getLogger("isacnet").setLevel(logging.ERROR)
    if args.first.isdigit():
        seeds = range(int(args.first), (args.last or int(args.first)) + 1)
        drawn = {seed: draw(seed, args.space) for seed in seeds}
        if args.write:
            args.write.mkdir(parents=True, exist_ok=True)
            for seed, scenario in drawn.items():
                (args.write / f"{seed}.toml").write_text(tomli_w.dumps(scenario))
            return 0
        verdicts = [judged(f"{seed} {shape(one)}", one) for seed, one in drawn.items()]
    else:
        verdicts = [judged(args.first, Path(args.first))]
    figures = add_up(verdicts)
    for name, value in sorted(figures.items()):
        print(f"{value:10.6g}  {name}")
    faulty, faults = sum(bool(one.faults) for one in verdicts), pooled_faults(figures)
    print(f"{faulty:10}  scenarios with faults", *(f"FAULT: {one}" for one in faults), sep="\n")
    return int(bool(faulty or faults))


if __name__ == "__main__":
    sys.exit(main())
