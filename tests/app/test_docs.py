"""The README and docs/ say what the product does."""

import re
import shlex
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel
from typer.main import get_command

import isacnet
from isacnet._cli import app
from isacnet._input.overrides import parse_settings
from isacnet._results.summary import ModeSummary, RunSummary
from isacnet._starters import starters
from scenarios import paper

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, code in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
    ]


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    printed = capsys.readouterr().out
    assert printed
    assert "nan" not in printed


@pytest.mark.parametrize("code", blocks("toml"))
def test_toml_examples_are_valid(code, tmp_path):
    content = tomllib.loads(code)
    if "sweep" in content:
        (tmp_path / "s.toml").write_text(code)
        result = isacnet.study(tmp_path / "s.toml", overrides={"frames": 2}, backend="inline")
        assert set(result["status"]) == {"ok"}
    else:
        assert paper(**content) != paper()


@pytest.mark.parametrize("code", blocks("sh"))
def test_shell_examples_use_commands_options_and_keys_that_exist(code):
    commands = get_command(app).commands
    for line in code.splitlines():
        words = [word.rpartition("/")[2] for word in shlex.split(line, comments=True)]
        if words[:1] == ["make"]:
            assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
        elif "isacnet" in words[:-1]:
            name, *arguments = words[words.index("isacnet") + 1 :]
            given = commands[name].make_context(name, arguments).params
            isacnet.load_scenario(None, parse_settings(given.get("settings") or []))
            assert name != "init" or given["name"] in [*starters(), "list"]


def test_the_reference_covers_every_key():
    sections = re.split(r"\n## ", (ROOT / "docs/scenario.md").read_text())
    text_of = {section.split("\n")[0].strip("`[]"): section for section in sections}
    for name, field in isacnet.Scenario.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        tables = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        for key in tables[0].model_fields if tables else [name]:
            assert f"`{key}`" in text_of[name if tables else "Top level"], f"{name}.{key}"


def test_the_summarys_fields_and_the_api_are_documented():
    page = (ROOT / "docs/results.md").read_text()
    for name in [*(f.name for f in (*fields(RunSummary), *fields(ModeSummary))), *isacnet.__all__]:
        assert re.search(rf"`(isacnet\.)?{name}\b", page), name
        assert name not in isacnet.__all__ or getattr(isacnet, name)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
