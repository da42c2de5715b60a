"""Users' names in any script: a font that is installed, or else each character's code."""

from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_OURS = "DejaVu Sans"  # comes with matplotlib


def families_for(text: str) -> list[str]:
    """matplotlib takes each character from the first of these that has it."""
    found = filter(None, map(_family_with, sorted(set(text))))
    return list(dict.fromkeys([_OURS, *found]))


def legible(text: str) -> str:
    return "".join(c if _family_with(c) else f"<{ord(c):X}>" for c in text)


def font_warning(text: str) -> str | None:
    if not (missing := [c for c in dict.fromkeys(text) if not _family_with(c)]):
        return None
    return (
        f"no font that matplotlib knows has {''.join(missing[:12])}, so figures show such "
        f"characters by their codes, as {legible(missing[0])}; install a font for that script "
        "(Noto has most), delete matplotlib's font cache, and run `isacnet report` again"
    )


@cache
def _family_with(character: str) -> str | None:
    if character.isascii() or character.isspace():
        return _OURS
    return next((name for name in _families() if ord(character) in _codes(name)), None)


@cache
def _families() -> list[str]:
    """Ours, then those without serifs. Last Resort draws a placeholder for every character."""
    # Asked for a family that has no regular weight, matplotlib gives a warning of its own.
    regular = (font for font in font_manager.fontManager.ttflist if font.weight in (400, "normal"))
    names = {font.name for font in regular if font.style == "normal"}
    real = (name for name in names if "lastresort" not in name.lower().replace(" ", ""))
    return sorted(real, key=lambda name: (name != _OURS, "Sans" not in name, name))


@cache
def _codes(family: str) -> frozenset[int]:
    try:
        path = font_manager.findfont(
            font_manager.FontProperties(family=[family]), fallback_to_default=False
        )
        font: FT2Font = font_manager.get_font(path)
    except (OSError, RuntimeError, ValueError):  # removed since matplotlib listed it, or damaged
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())
