import shutil
from pathlib import Path

import pytest

import isacnet


@pytest.fixture
def study_of(tmp_path):
    shutil.copy(Path(__file__).with_name("stored") / "format-1/given.toml", tmp_path)

    def study(sweep, **options):
        (tmp_path / "s.toml").write_text(f'scenario = "given.toml"\n[sweep]\n{sweep}')
        return isacnet.study(tmp_path / "s.toml", backend="inline", **options)

    return study


def test_a_key_for_all_entries_clashes_with_the_same_key_for_one(study_of):
    with pytest.raises(isacnet.InputError, match="also sweeps"):
        study_of("rx.2.loss = [0, 0.5]\nrx.loss = [0, 0.1]")
    with pytest.raises(isacnet.InputError, match=r"--set tx\.1\.power_dbm"):
        study_of("tx.power_dbm = [40, 43]", overrides={"tx1.power_dbm": 30})
    assert len(study_of("rx.1.loss = [0, 1]\nrx.2.loss = [0, 1]")["mode"]) == 8


def test_a_key_that_changes_nothing_is_warned_of(study_of, tmp_path):
    study_of("sensing.snr_db = [50, 60]\nfusion.match_radius_m = [1, 2]", out=tmp_path / "o")
    page = (tmp_path / "o/report.html").read_text()
    assert "sweeping fusion.match_radius_m changed no result" in page
    assert "sweeping sensing.snr_db" not in page
