"""Puts a page together as one file, with its styles, scripts and data inside."""

import html
from dataclasses import asdict
from pathlib import Path
from string import Template

from cellgauge.measurement import Layout
from cellgauge.publish.payloads import Payload, encode

# A capacity counts as measured once its standard deviation, as a share, is clearly below a prior's.
SURE_CAPACITY = 0.045
# A SoC counts as settled below this standard deviation, at which balancing advice also begins.
SURE_SOC = 0.1
# Cells that lie closer than this are as good as balanced, so an error bar within it hides nothing.
SURE_SPREAD = 0.03
_ASSETS = Path(__file__).with_name("assets")
_SCRIPTS = ("format", "figures", "cells", "timeline", "plot", "charts", "learning")


def stylesheet() -> str:
    """Colours, text, tables and figures, light and dark, for any page of cellgauge's."""
    return _asset("base.css")


def page(kind: str, layout: Layout, data: Payload, **markup: str) -> bytes:
    """The page made of `kind`.html and `kind`.js. `markup` fills the former, unescaped."""
    sure = {"sure_capacity": SURE_CAPACITY, "sure_soc": SURE_SOC, "sure_spread": SURE_SPREAD}
    # Within a script element only "<" can end the data.
    embedded = encode({"layout": asdict(layout)} | sure | data).decode().replace("<", "\\u003c")
    text = Template(_asset("page.html")).substitute(
        name=html.escape(layout.name),
        style=stylesheet() + _asset("pack.css"),
        body=Template(_asset(f"{kind}.html")).substitute(markup, pack=_asset("pack.html")),
        data=embedded,
        script="".join(_asset(f"{name}.js") for name in (*_SCRIPTS, kind)),
    )
    return text.encode(errors="replace")  # a file's name need not be Unicode


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")
