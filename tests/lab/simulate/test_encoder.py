import numpy as np
import pytest

from cellgauge.assemble import build_decoder
from cellgauge.bus.dbc import load_dbc
from cellgauge.bus.dbc_repair import dbc_id
from cellgauge.config import load_config
from cellgauge.lab.simulate import Scenario, SimulatedPack
from cellgauge.measurement import Quantity
from cellgauge.reference import REFERENCE_CONFIG
from tests.bus.dbc_text import SHUNT, bo, sg, write_dbc
from tests.support import shared

LAYOUTS = {
    "multiplexed, big-endian and flagged": (
        bo(
            2,
            "Cells",
            sg("Page M", 0, 4, ""),
            *(sg(f"Cell{k + 1} m{k + 3}", 13, 13, form="0+") for k in range(4)),
            *(sg(f"Cell{k + 1}_ok m{k + 3}", 6, 2, "") for k in range(4)),
            sg("Temp", 32, 8, "degC", offset=-40),
        ),
        'cell_voltage = { name = "Cell#", valid = { name = "{signal}_ok", equals = 2 } }\n'
        'temperature = { name = "Temp", invalid_raw = [65] }',
    ),
    "indexed, with a 29-bit identifier": (
        bo(0x8000_1234, "Cells", sg("Id", 0, 8, ""), sg("Volts", 11, 20, "V", 1e-5, 1)),
        'cell_voltage = { name = "Volts", index = { name = "Id", first = 1 } }',
    ),
    "floats in CAN FD": (
        bo(
            2,
            "Cells",
            *(sg(f"Cell{k}", 64 * k, 32 << k % 2, "V", form="1-") for k in range(4)),
            length=32,
        )
        + "".join(f"SIG_VALTYPE_ 2 Cell{k} : {1 + k % 2};\n" for k in range(4)),
        'cell_voltage = "Cell#"',
    ),
}


def config_for(folder, layout):
    messages, signals = LAYOUTS[layout]
    write_dbc(folder, SHUNT + messages)
    (folder / "pack.toml").write_text(
        '[pack]\nname = "p"\nseries = 4\ncell = "samsung-30t"\n[can]\ndbc = "pack.dbc"\n'
        f'[signals]\ncurrent = {{ name = "Current", positive = "discharge" }}\n{signals}'
    )
    return load_config(folder / "pack.toml")


def check_round_trip(config):
    """Every channel arrives, valid and near the truth, in frames that cantools accepts."""
    pack = SimulatedPack(config)
    ((frames, truth),) = pack.run(Scenario(duration_s=8), batch_s=8)
    decoder = build_decoder(config)
    read = decoder.decode(frames)
    assert not decoder.skipped
    assert np.isfinite(read.value).all()
    step = (read.time_s * 10).astype(int)
    for quantity, slots in decoder.slots.items():
        assert len(set(read.channel[read.quantity == quantity])) == len(slots)
    for quantity, true, noise in [
        (Quantity.CELL_VOLTAGE, truth.voltage_v, 0.006),
        (Quantity.CURRENT, truth.current_a[:, None], 0.02 * pack.capacity_ah),
    ]:
        own = read.quantity == quantity
        resolution = 0 if decoder.slots[quantity][0].signal.is_float else 1
        tolerance = noise + resolution * abs(decoder.slots[quantity][0].scale)
        assert read.value[own] == pytest.approx(true[step[own], read.channel[own]], abs=tolerance)
    assert truth.current_a.min() < 0 or config.pack.name == "ingo"  # which can report only charge

    messages = {dbc_id(message): message for message in load_dbc(config.can.dbc).messages}
    seen = {}
    for can_id, length, data in zip(frames.can_id, frames.length, frames.data, strict=True):
        seen |= messages[can_id].decode(bytes(data[:length]), decode_choices=False, scaling=False)
    last = decoder.slots[Quantity.CELL_VOLTAGE][-1]
    if "@" not in last.name:
        sent_v = seen[last.signal.name] * last.scale + last.offset
        assert (
            sent_v
            == read.value[read.quantity == Quantity.CELL_VOLTAGE][
                read.channel[read.quantity == Quantity.CELL_VOLTAGE] == config.pack.series - 1
            ][-1]
        )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_decode_to_the_truth(tmp_path, layout):
    check_round_trip(config_for(tmp_path, layout))


def test_the_reference_pack_decodes_to_the_truth():
    check_round_trip(load_config(REFERENCE_CONFIG))


@pytest.mark.parametrize("name", ["imiev", "ingo-13s", "tesla-model-s", "valence-lfp"])
def test_real_vehicles_decode_to_the_truth(name):
    check_round_trip(load_config(shared(f"data/can/packs/{name}/pack.toml")))


def test_boards_keep_their_cycle_times_by_their_own_clocks():
    pack = SimulatedPack(load_config(REFERENCE_CONFIG))
    frames = next(pack.run(Scenario(), batch_s=5)).frames
    assert frames.time_s[0] == 0
    assert (np.diff(frames.time_s) >= 0).all()
    shunt, one, two = (np.diff(frames.time_s[frames.can_id == k]).mean() for k in (256, 528, 544))
    assert [shunt, one, two] == pytest.approx([0.01, 0.1, 0.1], rel=0.005)
    assert abs(one - two) > 1e-6
