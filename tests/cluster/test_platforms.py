"""What differs on laptops, as far as Linux can show it."""

import runpy
import signal
import sys
import tempfile
import tomllib
from importlib import metadata
from pathlib import Path
from unittest import mock

import pytest
from packaging.requirements import Requirement

import isacnet
from isacnet_nodes.backends import janitor, ray_release, ray_session
from scenarios import paper

ROOT = Path(__file__).parents[2]
SCENARIO = paper(frames=3, planner={"scheme": "random", "random_density": 0.02})


@pytest.fixture
def installed_ray(monkeypatch):
    def pretend(version, real=metadata.version):
        def version_of(name):
            if name == "ray" and version is None:
                raise metadata.PackageNotFoundError(name)
            return version if name == "ray" else real(name)

        monkeypatch.setattr(metadata, "version", version_of)
        monkeypatch.setitem(sys.modules, "ray", None)  # so that importing it fails

    return pretend


def test_without_ray_the_default_is_inline_and_asking_for_it_is_refused(installed_ray):
    installed_ray(None)
    summary = isacnet.run(SCENARIO, modes=["plf"]).summary
    assert (summary.backend, summary.frames) == ("inline", 3) and "ray" not in summary.versions
    sweep = {"scenario": SCENARIO, "frames": 0, "sweep": {"sensing.snr_db": [20]}}
    assert set(isacnet.study(sweep)["status"]) == {"ok"}
    for options in ({"backend": "ray"}, {"address": "auto"}):
        with pytest.raises(isacnet.InputError, match=r"not installed.*--backend inline"):
            isacnet.run(SCENARIO, **options)


@pytest.mark.parametrize("version", ["2.62.0", "2.6.1", "2.610.0", "3.0.0.dev0"])
def test_another_ray_is_refused_before_it_starts(installed_ray, version):
    installed_ray(version)
    with pytest.raises(isacnet.InputError, match=f"Ray {version} is installed"):
        isacnet.run(SCENARIO)


@pytest.mark.parametrize(
    ("system", "machine"),
    [("linux", "x86_64"), ("win32", "AMD64"), ("darwin", "arm64"), ("darwin", "x86_64")],
)
def test_each_platform_has_pins_that_suit_it_and_only_intel_macs_lack_ray(system, machine):
    def there(lines):
        where = {"sys_platform": system, "platform_machine": machine}
        return [r for r in map(Requirement, lines) if not r.marker or r.marker.evaluate(where)]

    needed = there(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    pins = there((ROOT / "constraints.txt").read_text().splitlines())
    pinned = {pin.name.lower().replace("_", "-"): str(pin.specifier)[2:] for pin in pins}
    assert len(pinned) == len(pins) and all(pinned[r.name] in r.specifier for r in needed)
    assert ("ray" not in {r.name for r in needed}) == ((system, machine) == ("darwin", "x86_64"))
    assert pinned["ray"].startswith(f"{ray_release.SERIES}.")


@pytest.mark.parametrize(("system", "stays"), [("win32", True), ("linux", False)])
def test_a_long_temporary_path_matters_only_to_unix_sockets(tmp_path, monkeypatch, system, stays):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(ray_session, "sys", mock.Mock(platform=system))
    with ray_session.private_folder() as folder:
        assert folder.parent == (tmp_path if stays else Path("/tmp"))


def test_the_janitor_needs_no_sigkill(tmp_path, monkeypatch):
    monkeypatch.delattr(signal, "SIGKILL")
    monkeypatch.setattr(sys, "argv", ["janitor", str(tmp_path), "123"])
    with mock.patch("os.kill") as kill, mock.patch("time.sleep"), mock.patch("sys.stdin"):
        runpy.run_path(janitor.__file__, run_name="__main__")
    kill.assert_called_once_with(123, signal.SIGTERM)
    assert not tmp_path.exists()
