"""What is saved of a running gauge, the same for the daemon and for a replay.

Each parallel string has a state of its own, in a subfolder of its name. An only string's name is
empty, so its state is in the folder itself.
"""

from collections.abc import Mapping
from dataclasses import replace

from cellgauge.assemble import PackGauge
from cellgauge.cell.library import pack_cell
from cellgauge.config import Config
from cellgauge.daemon.sketch import sketch_of
from cellgauge.daemon.state import Identity, State
from cellgauge.gauge import Gauge
from cellgauge.measurement import Layout
from cellgauge.snapshot import Memory


def identity(config: Config, layout: Layout) -> Identity:
    model, capacity_ah = pack_cell(config.pack)
    cells = layout.cell_names, layout.modules
    return Identity(layout.name, model.name, capacity_ah, *cells, sketch_of(model), layout.roles)


def identities(config: Config, layout: Layout) -> dict[str, Identity]:
    """With the numbers of cells and modules that the pack's outputs use."""
    strings = zip(config.each_string().items(), layout.strings or [layout], strict=True)
    return {
        name: replace(
            identity(alone, own),
            first_cell=own.first_cell,
            modules=layout.modules[own.first_cell - 1 :][: own.series],
        )
        for (name, alone), own in strings
    }


def remembered(states: Mapping[str, State]) -> Memory | None:
    """What the pack's gauge starts from."""
    memories = {name: state.memory for name, state in states.items()}
    return memories.get("", Memory({}, {}, strings=memories)) if memories else None


def ledgers(
    pack: Mapping[str, Identity], gauge: PackGauge, starts: Mapping[str, State]
) -> dict[str, "Ledger"]:
    gauges = {"": gauge} if isinstance(gauge, Gauge) else gauge.strings
    return {name: Ledger(pack[name], own, starts.get(name)) for name, own in gauges.items()}


class Ledger:
    """Adds a gauge's run to the state that it started from, if any."""

    def __init__(self, identity: Identity, gauge: Gauge, start: State | None) -> None:
        self.identity, self._gauge = identity, gauge
        self._start = start or State(identity, gauge.memory())
        self._history = self._start.history

    @property
    def running_h(self) -> float:
        return self._start.running_h + self._gauge.running_h

    def state(self, unix_s: float) -> State:
        """As things stand. Each call may add a row to the history."""
        state = State(
            identity=self.identity,
            memory=self._gauge.memory(),
            unix_s=round(unix_s, 1),
            running_h=self.running_h,
            throughput_ah=self._start.throughput_ah + self._gauge.throughput_ah,
            history=self._history,
        ).chronicled()
        self._history = state.history
        return state
