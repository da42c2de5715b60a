import csv
import threading

import numpy as np
import pytest

import isacnet
from users_code import Raw, assert_same, faulty, small, study_of


def run(scenario, *modes, **options):
    result = isacnet.run(scenario, backend="inline", modes=modes or None, **options)
    assert not result.summary.events
    return result


def test_complex64_is_slf_through_a_lossy_link_and_a_threshold():
    scenario = small(20, fronthaul__loss=0.2, fusion__false_alarm=0.2, sensing__snr_db=8)
    result = run(scenario, "slf", Raw)
    assert_same(result, "slf", "raw")
    raw, slf = (result.summary.modes[name] for name in ("raw", "slf"))
    assert repr(raw).replace("'raw'", "'slf'") == repr(slf)
    assert raw.receivers["rx1"].lost and 0 < raw.missing_share < 1


class Counted(Raw):
    """Each end counts its own calls, and the samples are hidden behind shared random signs."""

    name, calls = "counted", 0

    def encode(self, samples, context):
        self.calls += 1
        signs = context.generator.choice([-1, 1], len(samples))
        return bytes([self.calls, context.receiver]) + super().encode(samples * signs, context)

    def decode(self, payload, context):
        self.calls += 1
        assert self.calls <= payload[0] == context.frame + 1
        assert payload[1] == context.receiver
        samples = super().decode(payload[2:], context)
        return samples * context.generator.choice(np.float32([-1, 1]), len(samples))


def test_each_end_has_state_of_its_own_and_a_run_leaves_none_behind():
    scenario = small(20, fronthaul__loss=0.3, fusion__modes=["slf", mode := Counted()])
    for _ in range(2):
        assert_same(run(scenario), "slf", "counted")
    assert mode.calls == 0


class Fixed(isacnet.Mode):
    name = "fixed"

    def __init__(self, x_m):
        self.x_m = x_m

    def encode(self, samples, context):
        return b"hello"

    def decode(self, payload, context):
        return {"said": payload}

    def fuse(self, received, context):
        assert [one.content for one in received] == [{"said": b"hello"}] * 2
        return [self.x_m, 35, 15, 15] if context.frame else None

    def bound(self, context):
        return np.broadcast_to(2 * np.eye(4), context.crb().shape)


def test_bytes_rule_and_bound_of_its_own():
    summary = run(small(fusion__tracking=True), Fixed(43)).summary.modes["fixed"]
    assert (summary.position_rmse_m, summary.position_bound_m) == pytest.approx((3, 2))
    assert summary.missing_share == pytest.approx(1 / 6)


def test_a_scenario_keeps_the_mode_that_it_was_given():
    mode = Fixed(41)
    first = small(fusion__modes=mode)
    mode.x_m = 42
    second = small(fusion__modes=mode)
    errors_m = [run(one).summary.modes["fixed"].position_rmse_m for one in (first, second)]
    assert errors_m == pytest.approx([1, 2])
    with pytest.raises(isacnet.InputError, match="unknown mode 'fixed'"):
        small(fusion__modes="fixed")


class Stare(Raw):
    name = "stare"

    def fuse(self, received, context):
        return [40, 35, 15, 15]


@pytest.mark.slow
def test_a_rule_that_makes_no_search_is_held_to_the_false_alarm_rate():
    def reported(snr_db):
        scenario = small(200, fusion__false_alarm=0.2, sensing__snr_db=snr_db)
        return np.isfinite(run(scenario, Stare()).estimates["stare"].state[:, 0]).sum()

    assert 20 <= reported(-60) <= 60  # 40, to 2.5 deviations of the trials and the frames together
    assert reported(20) == 200


@pytest.mark.parametrize("fault", ["raises", "exits", "hangs", "misshapen"])
@pytest.mark.parametrize("step", ["encode", "decode", "fuse", "bound"])
def test_a_fault_gets_one_message_and_earlier_frames_are_kept(step, fault, tmp_path, no_report):
    scenario = small(cluster__plugin_timeout_s=0.3 if fault == "hangs" else 20)
    with pytest.raises(isacnet.RunError, match=r"^the mode faulty failed in frame 3") as caught:
        run(scenario, "slf", faulty(step, fault), out=tmp_path)
    message = str(caught.value)
    assert step in message
    assert ("users_code.py" in message) == (fault != "misshapen")
    assert "isacnet_" not in message and "threading" not in message
    with (tmp_path / "frames.csv").open() as file:
        assert [row["frame"] for row in csv.DictReader(file)] == list("001122")


class Meddler(Raw):
    def decode(self, payload, context):
        context.pilots.power_w[:] /= 2


def test_a_mode_cannot_change_what_the_others_use():
    with pytest.raises(isacnet.RunError, match="read-only"):
        run(small(), Meddler(), "slf")


def test_a_fault_ends_a_study_and_earlier_points_are_kept(tmp_path):
    path, modes = study_of(tmp_path, "frames = [2, 5, 6]"), [faulty("bound", "raises")]
    with pytest.raises(isacnet.RunError, match=r"frames.*5: the mode faulty failed in frame 3"):
        isacnet.study(path, overrides={"fusion.modes": modes}, backend="inline", out=tmp_path / "o")
    assert len(list((tmp_path / "o/points").iterdir())) == 1


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"name": "My Mode"}, "needs a name of up to 40"),
        ({"name": "plf-top3"}, "isacnet has for its own"),
        ({"decode": isacnet.Mode.decode}, "has no decode method"),
        ({"lock": threading.Lock()}, "cannot be copied to the nodes"),
        ({"__init__": lambda self, bits: None}, "give an instance"),
    ],
)
def test_what_is_no_mode_is_refused(members, message):
    with pytest.raises(isacnet.InputError, match=message):
        small(fusion__modes=[type("Mine", (Raw,), members)])
