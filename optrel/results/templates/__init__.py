"""The Jinja2 templates of every report, and the parts that they take.

All text is escaped on its way in, so that no caller has to. `page.html` is the frame, and
`parts.html` has a macro for each part: a grid, a paragraph, `Code`, a `Picture`, a `Gallery`.
"""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from optrel.spelling import printable

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Text stays text, which a browser can set in any script, and the same figure gives the same bytes.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "optrel", "font.size": 9}
_FULL_WIDTH = (6.6, 3.7)  # inches, within the margins of A4


@dataclass(frozen=True)
class Section:
    """A heading over grids, paragraphs, `Code` and `Picture`s. One without parts is left out."""

    heading: str
    parts: Sequence[Any]


@dataclass(frozen=True)
class Code:
    """Formulas or commands, a line each."""

    code: Sequence[str]


@dataclass(frozen=True)
class Picture:
    """An SVG drawing as a data address, and what it shows."""

    source: str
    description: str
    caption: str = ""


@dataclass(frozen=True)
class Gallery:
    """Small pictures, side by side."""

    pictures: Sequence[Picture]


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


@cache
def _environment() -> Environment:
    import jinja2
    from markupsafe import Markup

    def finalize(value: Any) -> Any:
        return value if isinstance(value, Markup) else printable(str(value))

    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=finalize,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def drawn(
    draw: Callable[[Axes], Any], description: str, size: tuple[float, float] = _FULL_WIDTH
) -> Picture:
    """What `draw(ax)` draws. The page has the title, so the picture has none."""

    def fill(figure: Figure) -> None:
        figure.set_layout_engine("constrained")
        draw(ax := figure.subplots())
        ax.set_title("")

    return picture(fill, description, size)


def picture(
    fill: Callable[[Figure], Any], description: str, size: tuple[float, float], caption: str = ""
) -> Picture:
    """What `fill(figure)` draws."""
    import matplotlib
    from matplotlib.figure import Figure

    svg = io.StringIO()
    with matplotlib.rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        fill(figure := Figure(figsize=size))
        figure.savefig(
            svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    drawing = " ".join(svg.getvalue().split())
    source = quote(drawing[drawing.index("<svg") :], safe=" =/:;,()")
    return Picture(f"data:image/svg+xml,{source}", description, caption)
