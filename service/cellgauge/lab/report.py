"""What the laboratory commands' reports share: tables, figures and a self-contained page."""

import base64
import html
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from cellgauge.errors import InputError
from cellgauge.measurement import Floats
from cellgauge.publish.web import stylesheet

Rows = Sequence[Sequence[str]]  # the first is the header

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b5b95", "#8c8c00")
INK = "#10161f"
_WIDTH_INCHES = 10.0
_BUCKETS = 1000
_PLOT_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.xmargin": 0.01,
    "font.size": 9,
    "grid.color": "#e6e9ee",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "text.parse_math": False,  # a file's name may hold dollar signs
}


def text_table(rows: Rows, labels: int) -> str:
    """For a terminal. The first `labels` columns are words, and the rest numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    formats = [f"{{:{'<' if k < labels else '>'}{width}}}" for k, width in enumerate(widths)]
    return "\n".join("  ".join(formats).format(*row).rstrip() for row in rows)


def thinned(time_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A long series cut down to the peaks and troughs that a plot of it would show."""
    size = len(values) // _BUCKETS
    if size < 3:
        return time_s, values
    padded = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    extremes = np.c_[padded.argmin(axis=1), padded.argmax(axis=1)]
    kept = np.unique(extremes + size * np.arange(len(padded))[:, None])
    return time_s[kept], values[kept]


class Page:
    """An HTML page that needs no other file. All that is added to it stays text."""

    def __init__(self, title: str) -> None:
        self._title = html.escape(title)
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(_element("h2", text))

    def paragraph(self, text: str) -> None:
        self._parts.append(_element("p", text))

    def items(self, lines: Iterable[str]) -> None:
        self._parts.append(f"<ul>{''.join(_element('li', line) for line in lines)}</ul>")

    def table(self, rows: Rows, labels: int) -> None:
        self._parts.append('<div class="wide"><table>')
        for number, row in enumerate(rows):
            tag = "td" if number else "th"
            words = (_element(tag, text, ' class="label"') for text in row[:labels])
            numbers = (_element(tag, text) for text in row[labels:])
            self._parts.append(f"<tr>{''.join([*words, *numbers])}</tr>")
        self._parts.append("</table></div>")

    @contextmanager
    def figure(self, caption: str, height_inches: float) -> Iterator[Figure]:
        """A figure to draw on, which then joins the page."""
        with matplotlib.rc_context(_PLOT_STYLE):
            figure, png = Figure((_WIDTH_INCHES, height_inches), layout="constrained"), io.BytesIO()
            yield figure
            figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
        source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
        image = f'<img alt="{html.escape(caption)}" src="{source}">'
        self._parts.append(f"<figure>{_element('figcaption', caption)}{image}</figure>")

    def write(self, path: Path) -> None:
        head = (
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{self._title}</title>\n<style>{stylesheet()}</style>\n<main><h1>{self._title}</h1>"
        )
        write_text(path, "\n".join([head, *self._parts, "</main>\n</html>\n"]))


def write_text(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", errors="replace", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}. Choose another place.") from None


def _element(tag: str, text: str, attributes: str = "") -> str:
    return f"<{tag}{attributes}>{html.escape(text)}</{tag}>"
