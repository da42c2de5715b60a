"""Every shell example of the README and docs/ is parsed, and is run as a reader would type it.

A page's examples run in order, in one empty folder. A command that cannot run here says why in a
comment that starts `# needs`, such as `# needs a cluster`, and is only parsed.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

import isacnet
from isacnet._cli import app
from isacnet._input.overrides import parse_settings
from isacnet._starters import starters

ROOT = Path(__file__).parents[2]
PAGES = {page.stem: page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
# Anything else might install, start a cluster or reach another host.
HARMLESS = {"isacnet", "make", "python", "source", "cd", "mkdir", "cp", "ls", "cat", "head"}
NEEDS = re.compile(r"\s# needs \w")
LIMIT_S = 1500


def fenced(text):
    return re.findall(r"^ *```(\w*)\n(.*?)^ *```", text, re.S | re.M)


def commands_of(text):
    scripts = (code for language, code in fenced(text) if language in ("sh", "bash", "shell"))
    lines = "".join(scripts).replace("\\\n", " ").splitlines()
    return [line for line in lines if shlex.split(line, comments=True)]


def is_harmless(command):
    words = shlex.split(command, comments=True)
    is_chained = re.search(r"[;&|`]|\$\(", " ".join(words))
    is_remote = re.search(r"--address|deploy/|\b(ray (start|stop)|pip)\b", " ".join(words))
    return Path(words[0]).name in HARMLESS and not is_chained and not is_remote


def run_in(folder, text):
    """The folder stands for a clone whose .venv is the one that runs the tests."""
    (folder / ".venv").mkdir()
    (folder / ".venv/bin").symlink_to(binaries := Path(sys.executable).parent)
    for name in ("Makefile", "pyproject.toml", "constraints.txt", "examples", "benchmarks"):
        (folder / name).symlink_to(ROOT / name)
    commands = [command for command in commands_of(text) if not NEEDS.search(command)]
    assert all(map(is_harmless, commands))
    # Nothing is installed again, and a target that would run the tests only prints its recipe.
    make = 'make() { command make -o .venv/installed -o .venv/installed-dev "$@" $dry; }'
    make = make.replace("$dry", '$([ "$1" = run ] || echo --dry-run)')
    not_inherited = {"MAKEFLAGS": "", "ARGS": ""}  # from the make that runs the tests
    with subprocess.Popen(
        ["bash", "-ec", "\n".join([make, *commands])],
        cwd=folder,
        env=os.environ | {"PATH": f"{binaries}{os.pathsep}{os.environ['PATH']}"} | not_inherited,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        process_group=0,
    ) as shell:
        try:
            output = shell.communicate(timeout=LIMIT_S)[0]
        except BaseException:
            os.killpg(shell.pid, signal.SIGINT)
            raise
    assert shell.returncode == 0, output[-3000:]
    return output


def runnable_pages():
    for name, text in sorted(PAGES.items()):
        if run := [command for command in commands_of(text) if not NEEDS.search(command)]:
            is_quick = all(re.match(r"isacnet (init|--)", command) for command in run)
            yield pytest.param(name, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize("name", list(runnable_pages()))
def test_a_pages_examples_run(name, tmp_path):
    output = " ".join(run_in(tmp_path, PAGES[name]).split())
    assert output and "Traceback" not in output
    for report in re.findall(r"Report: (\S+)", output):
        assert (tmp_path / report).exists()
    # Digits may differ between platforms, but a quoted answer must name the same modes.
    for answer in re.findall(r"\S+ is the cheapest mode [^:]*:", " ".join(PAGES[name].split())):
        assert answer in output


@pytest.mark.parametrize("name", sorted(PAGES))
def test_examples_use_commands_options_and_keys_that_exist(name):
    for language, code in fenced(PAGES[name]):
        if language in ("", "console"):
            assert not re.search(r"^(\$ )?(isacnet|make) ", code, re.M), "mark it as sh, or as text"
    commands = get_command(app).commands
    for line in commands_of(PAGES[name]):
        assert is_harmless(line) or NEEDS.search(line), f"add `# needs ...` to: {line}"
        words = [word.rpartition("/")[2] for word in shlex.split(line, comments=True)]
        if words[0] == "make":
            assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
        elif "isacnet" in words[:-1] and words[-1] not in ("--version", "--help"):
            command, *arguments = words[words.index("isacnet") + 1 :]
            given = commands[command].make_context(command, arguments).params
            base = given.get("scenario") if given.get("scenario") in starters() else None
            isacnet.load_scenario(base, parse_settings(given.get("settings") or []))
            assert command != "init" or given["name"] in [*starters(), "list"]


def test_a_broken_example_fails_and_a_marked_one_is_not_run(tmp_path):
    page = "```sh\nmkdir a\nmkdir b  # needs a cluster\nisacnet init \\\n  nothing\nmkdir c\n```"
    with pytest.raises(AssertionError, match="nothing is called 'nothing'"):
        run_in(tmp_path, page)
    assert [(tmp_path / name).exists() for name in "abc"] == [True, False, False]
    for command in ("ray start --head", "isacnet run --address auto", "ls; ray stop", "ssh a"):
        assert not is_harmless(command)
