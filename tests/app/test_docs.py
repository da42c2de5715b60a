"""The README and docs/ say what the product does."""

import inspect
import re
import tomllib
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import get_args

import pytest
import yaml
from pydantic import BaseModel

import isacnet
from isacnet._results.summary import ModeSummary, RunSummary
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


def test_the_reference_covers_every_key():
    sections = re.split(r"\n## ", (ROOT / "docs/scenario.md").read_text())
    text_of = {section.split("\n")[0].strip("`[]"): section for section in sections}
    for name, field in isacnet.Scenario.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        tables = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        for key in tables[0].model_fields if tables else [name]:
            assert f"`{key}`" in text_of[name if tables else "Top level"], f"{name}.{key}"


def test_the_summarys_fields_are_documented():
    page = (ROOT / "docs/results.md").read_text()
    for field in (*fields(RunSummary), *fields(ModeSummary)):
        assert re.search(rf"`{field.name}\b", page), field.name


@pytest.mark.parametrize("name", isacnet.__all__)
def test_the_api_page_has_each_name_with_its_arguments_or_members(name):
    page, thing = (ROOT / "docs/api.md").read_text(), getattr(isacnet, name)
    if inspect.isfunction(thing):
        arguments = [
            p.replace(default=p.empty, annotation=p.empty)
            for p in inspect.signature(thing).parameters.values()
        ]
        assert f"`{name}{inspect.Signature(arguments)}`" in page
    elif is_dataclass(thing):
        (row,) = re.findall(rf"^\| `{name}` .*", page, re.M)
        assert all(f"`{f.name}`" in row for f in fields(thing) if not f.name.startswith("_"))
    else:
        assert f"`{name}`" in page


def test_the_citation_is_of_this_release_and_names_the_paper_as_the_readme_does():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    (source,), readme = citation["references"], " ".join((ROOT / "README.md").read_text().split())
    assert citation["version"] == isacnet.__version__ and source["title"] in readme
    assert all("{given-names} {family-names}".format(**one) in readme for one in source["authors"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
