"""The demo's picture: what arrives over MQTT, beside the simulator's truth."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from cellgauge.lab.simulate import Truth
from cellgauge.measurement import Floats, Layout
from cellgauge.publish.payloads import Payload

_TRAIL = 40  # seconds of error on show
_BARS = "▁▂▃▄▅▆▇"
# Bounds in points of SoC, and colours that differ in lightness too.
_ERROR_COLOURS = ((0.5, "#1b7f5c"), (1.0, "#55873a"), (2.0, "#a07c12"), (math.inf, "#c2452d"))
_R0_COLOURS = ((1.05, "#2d4a68"), (1.15, "#4f79a3"), (1.3, "#d9a441"), (math.inf, "#ff6b4a"))


@dataclass
class Scene:
    layout: Layout
    page_url: str
    broker: str
    guess_soc: float
    worn_cell: int
    time_s: float = 0.0
    pack: Payload = field(default_factory=dict)
    alerts: dict[tuple[str, int | None], str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        unknown = np.full(self.layout.series, math.nan)
        self.soc = self.soc_error = self.r0_ratio = unknown
        self.true_r0_ratio = math.nan  # of the worn cell
        self.soc_errors: deque[float] = deque(maxlen=_TRAIL)  # the worst cell's, in points
        self.mean_soc_errors: deque[float] = deque(maxlen=_TRAIL)
        self.r0_errors: deque[float] = deque(maxlen=_TRAIL)  # in per cent
        self._truth: deque[Truth] = deque(maxlen=60)

    def add_truth(self, truth: Truth) -> None:
        for row in np.flatnonzero(truth.time_s % 1 == 0).tolist():
            self._truth.append(truth.rows(slice(row, row + 1)))

    def add(self, topic: str, payload: Payload) -> bool:
        """Take in a message, and say whether it completes a second."""
        if topic == "pack":
            self.pack = payload
        elif topic == "alerts" and payload["active"]:
            self.alerts[payload["kind"], payload["cell"]] = payload["message"]
        elif topic == "alerts":
            self.alerts.pop((payload["kind"], payload["cell"]), None)
        else:
            for truth in list(self._truth):
                if truth.time_s[0] == payload["time_s"] and None not in payload["soc"]:
                    self._compare(payload, truth)
                    return bool(self.pack)
        return False

    def _compare(self, cells: Payload, truth: Truth) -> None:
        if not self.soc_errors:
            self._note_soc(np.full(self.layout.series, self.guess_soc), truth)
        r0_ohm, true_ohm = np.array(cells["r0_ohm"]), truth.r0_ohm[0]
        self.time_s = cells["time_s"]
        self._note_soc(np.array(cells["soc"]), truth)
        self.r0_ratio = r0_ohm / np.median(r0_ohm)
        self.true_r0_ratio = true_ohm[self.worn_cell - 1] / np.median(true_ohm)
        self.r0_errors.append(100 * np.abs(r0_ohm / true_ohm - 1).max())

    def _note_soc(self, soc: Floats, truth: Truth) -> None:
        self.soc, self.soc_error = soc, 100 * np.abs(soc - truth.soc[0])
        self.soc_errors.append(self.soc_error.max())
        self.mean_soc_errors.append(self.soc_error.mean())


@contextmanager
def drawing(console: Console, scene: Scene) -> Iterator[Callable[[], None]]:
    """Yields what to call when the scene has changed."""
    if console.is_terminal and not console.is_dumb_terminal:
        with Live(_picture(scene), console=console, auto_refresh=False) as live:
            yield lambda: live.update(_picture(scene), refresh=True)
    else:
        print(f"Page {scene.page_url}  MQTT {scene.broker}", flush=True)
        yield lambda: print(_line(scene), flush=True)


def _line(scene: Scene) -> str:
    return (
        f"{scene.time_s:4.0f} s  {_figure(scene.pack, 'current_a', '+6.1f')} A  "
        f"pack SoC {_figure(scene.pack, 'soc', '.1f', 100)} %  {len(scene.soc)} cells: "
        f"SoC off by {scene.mean_soc_errors[-1]:.2f} points, at worst {scene.soc_errors[-1]:.2f}; "
        f"resistance at worst by {scene.r0_errors[-1]:.1f} %"
    )


def _picture(scene: Scene) -> Group:
    alerts = [Text(f" ! {message}", "bold yellow") for message in scene.alerts.values()]
    worn = (
        f" Cell {scene.worn_cell} is worn: its resistance is {scene.true_r0_ratio:.2f} times the "
        f"median. The gauge finds {scene.r0_ratio[scene.worn_cell - 1]:.2f}."
    )
    lines = [
        *_heading(scene),
        Text(),
        *_cells(scene),
        Text(),
        _trail("SoC error, mean", scene.mean_soc_errors, "{:5.2f} points"),
        _trail("SoC error, worst", scene.soc_errors, "{:5.2f} points"),
        _trail("Resistance error, worst", scene.r0_errors, "{:5.1f} %"),
        Text(worn if scene.time_s else ""),
        alerts[-1] if alerts else Text(),
        Text.assemble(
            (" Page ", "dim"),
            (scene.page_url, "bold underline"),
            ("   MQTT ", "dim"),
            scene.broker,
            ("   Ctrl-C ends", "dim"),
        ),
    ]
    for line in lines:
        line.no_wrap, line.overflow = True, "ellipsis"
    return Group(*lines)


def _heading(scene: Scene) -> Iterator[Text]:
    pack = scene.pack
    minutes, seconds = divmod(int(scene.time_s), 60)
    about = f"{scene.layout.series} simulated cells, from a first guess of {scene.guess_soc:.0%}"
    yield Text.assemble(
        (" cellgauge ", "bold reverse"), f"  {about:<58}", (f"{minutes:4}:{seconds:02}", "bold")
    )
    yield Text()
    filled = round(20 * (pack.get("soc") or 0))
    yield Text.assemble(
        " Pack ",
        ("━" * filled, "#2fbf8a"),
        ("━" * (20 - filled), "bright_black"),
        (f" {_figure(pack, 'soc', '.1f', 100)}", "bold"),
        f" ± {_figure(pack, 'soc_sigma', '.1f', 100)} %",
        f"  {_figure(pack, 'current_a', '+7.1f')} A  {_figure(pack, 'voltage_v', '6.1f')} V",
        f"  {_figure(pack, 'energy_left_wh', '5.2f', 1e-3)} kWh left",
    )


def _cells(scene: Scene) -> Iterator[Text]:
    yield Text(f"{'':4}{'State of charge of each cell, %':<62}Resistance", "dim")
    modules = np.array(scene.layout.modules)
    for module in np.unique(modules).tolist():
        line, own = Text.assemble((f" M{module} ", "dim")), modules == module
        for soc, colour in zip(
            scene.soc[own], _colours(scene.soc_error[own], _ERROR_COLOURS), strict=True
        ):
            text = "   ·" if math.isnan(soc) else f"{100 * soc:4.1f}".replace("100.0", " 100")
            line.append(f"{text} ", _on(colour))
        line.append("  ")
        for colour in _colours(scene.r0_ratio[own], _R0_COLOURS):
            line.append("■" if colour else "·", colour)
        yield line
    legend = Text.assemble(("    Off the truth by ", "dim"))
    for bound, colour in _ERROR_COLOURS:
        legend.append(f" under {bound:g} " if bound < math.inf else " more ", _on(colour))
    yield legend.append(" points", "dim")


def _trail(title: str, errors: Sequence[float], form: str) -> Text:
    if not errors:
        return Text()
    # On a log scale from 0.1 to 50, since an error falls by orders of magnitude.
    heights = np.interp(np.log(np.maximum(errors, 0.1)), np.log([0.1, 50]), [0, len(_BARS) - 1])
    bars = "".join(_BARS[round(height)] for height in heights)
    return Text.assemble(
        f" {title:<24}", (f"{bars:<{_TRAIL}} ", "#5aa9e6"), (form.format(errors[-1]), "bold")
    )


def _colours(values: Floats, scale: Sequence[tuple[float, str]]) -> list[str]:
    return [next((colour for bound, colour in scale if value < bound), "") for value in values]


def _on(colour: str) -> str:
    return f"#ffffff on {colour}" if colour else "dim"


def _figure(payload: Payload, name: str, form: str, factor: float = 1.0) -> str:
    value = payload.get(name)
    return "-" if value is None else format(factor * value, form)
