"""What a page is made of, and writing it out with its figures."""

import base64
import io
import logging
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from isacnet._report import fonts
from isacnet._report.style import house_style
from isacnet._results.folder import write_atomically
from isacnet._results.tables import Table

_PNG_DPI = 220
_DRAWN = ".drawn"  # lists our files in figures/, so that a redraw removes those and no others


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Chart:
    name: str  # of its files
    figure: Figure
    caption: str


Block = Heading | Table | Chart | str  # a string is a paragraph


@dataclass(frozen=True)
class Page:
    title: str
    warnings: list[str]
    versions: dict[str, str]
    blocks: Iterable[Block]  # a generator, so that figures are made one by one, in the house style
    names: str = ""  # the user's own words in the figures, which may need other fonts


def figures_of(page: Page) -> dict[str, Figure]:
    with _styled(page):
        return {block.name: block.figure for block in page.blocks if isinstance(block, Chart)}


def write_page(folder: Path, page: Page) -> Path:
    figures = folder / "figures"
    figures.mkdir(exist_ok=True)
    _remove_drawn(figures)
    shown: list[tuple[str, object]] = []
    with _styled(page):
        for block in page.blocks:
            if isinstance(block, Chart):
                image = base64.b64encode(_save(block, figures)).decode()
                width_in = block.figure.get_figwidth()
                shown.append(("Chart", (block.name, block.caption, image, width_in)))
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
    # Laid out once, not once for each format.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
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
