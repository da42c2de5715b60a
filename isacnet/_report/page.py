"""What a page is made of, and writing it out with its figures."""

import base64
import io
import logging
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from isacnet._report import crowding, fonts
from isacnet._report.style import house_style
from isacnet._results.folder import write_atomically
from isacnet._results.tables import Table

_PNG_DPI = 300
_DRAWN = ".drawn"  # lists our files in figures/, so that a redraw removes those and no others


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Answer:
    text: str


@dataclass(frozen=True)
class Chart:
    name: str  # of its files
    figure: Figure
    caption: str


Block = Heading | Answer | Table | Chart | str  # a string is a paragraph


@dataclass(frozen=True)
class Page:
    title: str
    warnings: list[str]
    versions: dict[str, str]
    blocks: Iterable[Block]  # a generator, so that figures are made one by one, in the house style
    names: str = ""  # the user's own words in the figures, which may need other fonts
    facts: dict[str, str] = field(default_factory=dict)  # what was run


def figures_of(page: Page) -> dict[str, Figure]:
    with _styled(page):
        figures = {block.name: block.figure for block in page.blocks if isinstance(block, Chart)}
        for figure in figures.values():
            crowding.settle(figure)
    return figures


def write_page(folder: Path, page: Page) -> Path:
    figures = folder / "figures"
    figures.mkdir(exist_ok=True)
    _remove_drawn(figures)
    shown: list[tuple[str, Any]] = []
    with _styled(page):
        for block in page.blocks:
            if isinstance(block, Chart):
                image = base64.b64encode(_save(block, figures)).decode()
                if not shown or shown[-1][0] != "Charts":  # neighbours stand side by side
                    shown.append(("Charts", []))
                shown[-1][1].append((block.name, block.caption, image))
            elif not isinstance(block, Table) or block.rows or block.notes:
                shown.append((type(block).__name__, block))
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(
        Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    )
    path = folder / "report.html"
    write_atomically(path, template.render(page=page, blocks=shown).encode(errors="replace"))
    return path


def _styled(page: Page) -> AbstractContextManager[None]:
    if warning := fonts.font_warning(page.names):
        logging.getLogger("isacnet").warning(warning)
    return house_style(fonts.families_for(page.names))


def _save(chart: Chart, figures: Path) -> bytes:
    """Returns the PNG."""
    with (figures / _DRAWN).open("a") as listing:
        listing.write(f"{chart.name}.png\n{chart.name}.pdf\n")
    figure, png = chart.figure, io.BytesIO()
    crowding.settle(figure)
    figure.set_layout_engine(None)  # or it would be laid out again for each format
    figure.savefig(png, format="png", dpi=_PNG_DPI)
    (figures / f"{chart.name}.png").write_bytes(png.getvalue())
    figure.savefig(figures / f"{chart.name}.pdf", dpi=300, metadata={"CreationDate": None})
    return png.getvalue()


def _remove_drawn(figures: Path) -> None:
    if (listing := figures / _DRAWN).exists():
        ours = {_DRAWN, *listing.read_text("utf-8", "replace").split()}
        for path in figures.iterdir():
            if path.name in ours:
                path.unlink()
