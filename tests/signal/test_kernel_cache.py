"""Where the kernels go when the usual folder cannot be written."""

import os
import tempfile

import pytest

from isacnet_signal.kernel_cache import VARIABLE, cache_folder


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="the spare folder goes by its owner")
def test_a_private_folder_stands_in_unless_others_can_write_there(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv(VARIABLE, str(tmp_path / "mine"))
    assert cache_folder() == tmp_path / "mine"

    (tmp_path / "file").touch()
    monkeypatch.setenv(VARIABLE, str(blocked := tmp_path / "file/mine"))
    spare = cache_folder()
    assert spare == tmp_path / f"isacnet-{os.getuid()}"
    spare.chmod(0o777)
    assert cache_folder() == blocked
