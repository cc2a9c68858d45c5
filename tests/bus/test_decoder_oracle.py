"""The decoder against cantools, over random layouts and random frames."""

import math
import random

import cantools
import pytest

from cellgauge.bus.frames import EXTENDED, Frames
from cellgauge.measurement import Quantity
from tests.bus.dbc_text import SHUNT, bo, decoder_for, message, sg, write_dbc


class RandomLayout:
    """Messages of any length, with signals of any size, order and type, multiplexed 3 deep."""

    def __init__(self, rng):
        self.rng, self.count, self.tail, self.lengths = rng, 0, "", {}
        self.text = SHUNT
        for can_id in rng.sample(range(2, 0x800), rng.randint(1, 5)):
            if rng.random() < 0.5:
                can_id |= EXTENDED | rng.getrandbits(18) << 11
            self.lengths[can_id] = length = rng.choice([1, 3, 8, 8, 8, 12, 64])
            signals = self._signals(can_id, 0, 8 * length, rng.choice(["0", "1"]), None, 0)
            self.text += bo(can_id, f"Message{can_id}", *signals, length=length)

    def _signals(self, can_id, low, high, order, page, depth):
        """Fill bits `low` to `high`, which are counted in the order that `order` sends them."""
        rng, signals = self.rng, []
        while low < high:
            is_mux = depth < 3 and high - low > 8 and rng.random() < 0.3
            is_float = not is_mux and high - low >= 64 and rng.random() < 0.2
            bits = rng.choice([32, 64]) if is_float else rng.randint(1, min(high - low, 64))
            bits = 2 if is_mux else bits
            self.count += not is_mux
            name = f"Mux{can_id}_{self.count}_{depth}" if is_mux else f"Cell{self.count}"
            marker = (f" m{page[1]}" if page else " " * is_mux) + "M" * is_mux
            scaling = (1, 0) if is_mux else (rng.choice([1, 0.001, -2.5]), rng.choice([0, -40.5]))
            form = order + ("+" if is_mux else rng.choice("+-"))
            start = low if order == "1" else low ^ 7
            signals.append(sg(name + marker, start, bits, "V", *scaling, form))
            if is_float:
                self.tail += f"SIG_VALTYPE_ {can_id} {name} : {bits // 32};\n"
            if page:
                self.tail += f"SG_MUL_VAL_ {can_id} {name} {page[0]} {page[1]}-{page[2]};\n"
            low += bits
            if is_mux:
                for first, last in rng.choice([[(0, 3)], [(0, 0), (1, 3)], [(0, 1), (2, 3)]]):
                    inner = (name, first, last)
                    signals += self._signals(can_id, low, high, order, inner, depth + 1)
                break
            if low % 8 == 0 and rng.random() < 0.5:
                order = "1" if order == "0" else "0"
        return signals


@pytest.mark.parametrize("seed", range(60))
def test_agrees_with_cantools(tmp_path, seed):
    rng = random.Random(seed)
    layout = RandomLayout(rng)
    path = write_dbc(tmp_path, layout.text + layout.tail)
    oracle = cantools.database.load_file(path)
    decoder = decoder_for(path, 'cell_voltage = "Cell#"', layout.count)
    sent, expected = [], {}
    for k in range(150):
        can_id = rng.choice(list(layout.lengths))
        data = rng.randbytes(rng.choice([layout.lengths[can_id], rng.randint(0, 64)]))
        sent.append(message(can_id, data, float(k)))
        values = oracle.get_message_by_name(f"Message{can_id}").decode(
            data, decode_choices=False, allow_truncated=True
        )
        for name, value in values.items():
            if name.startswith("Cell"):
                expected[k, int(name[4:]) - 1] = value if math.isfinite(value) else math.nan
    batch = decoder.decode(Frames.from_messages(sent))
    assert set(batch.quantity) == {Quantity.CELL_VOLTAGE}
    assert len(batch.value) == len(expected)
    decoded = dict(zip(zip(batch.time_s, batch.channel, strict=True), batch.value, strict=True))
    assert decoded == pytest.approx(expected, rel=1e-12, abs=1e-12, nan_ok=True)
