"""What is saved of a running gauge, the same for the daemon and for a replay."""

from cellgauge.cell.library import pack_cell
from cellgauge.config import Config
from cellgauge.daemon.sketch import sketch_of
from cellgauge.daemon.state import Identity, State
from cellgauge.gauge import Gauge
from cellgauge.measurement import Layout


def identity(config: Config, layout: Layout) -> Identity:
    model, capacity_ah = pack_cell(config.pack)
    sketch = sketch_of(model)
    return Identity(layout.name, model.name, capacity_ah, layout.cell_names, layout.modules, sketch)


class Ledger:
    """Adds a gauge's run to the state that it started from, if any."""

    def __init__(self, identity: Identity, gauge: Gauge, start: State | None) -> None:
        self.identity, self._gauge = identity, gauge
        self._start = start or State(identity, gauge.memory())
        self._history = self._start.history

    def state(self, unix_s: float) -> State:
        """As things stand. Each call may add a row to the history."""
        state = State(
            identity=self.identity,
            memory=self._gauge.memory(),
            unix_s=round(unix_s, 1),
            running_h=self._start.running_h + self._gauge.running_h,
            throughput_ah=self._start.throughput_ah + self._gauge.throughput_ah,
            history=self._history,
        ).chronicled()
        self._history = state.history
        return state
