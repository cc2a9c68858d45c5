import math
import tomllib
from dataclasses import replace

import pytest

from cellgauge.assemble import build_decoder
from cellgauge.bus.dbc import load_dbc
from cellgauge.config import load_config
from cellgauge.errors import InputError
from cellgauge.pack.alerts.messages import _TEXTS
from cellgauge.publish.can import CanOutput, CanOutputSettings
from cellgauge.publish.can_figures import ALERT_KINDS
from cellgauge.settings import validate
from cellgauge.snapshot import Limit, Pack, Status
from tests.publish.figures import PACK, full_snapshot
from tests.support import ROOT

FRESH = Status(full_snapshot(), stale=False)
STALE = replace(FRESH, stale=True)
VEHICLE = """
BO_ 800 Dash: 8 Gauge
 SG_ Charge : 7|8@0+ (0.5,0) [0|0] "%" Dash
 SG_ Minutes : 15|8@0+ (1,0) [0|0] "min" Dash
 SG_ Alive : 23|4@0+ (1,0) [1|3] "" Dash
 SG_ Mode : 19|2@0+ (1,0) [0|3] "" Dash
 SG_ Spare : 31|8@0+ (1,0) [0|0] "" Dash
 SG_ Good : 39|1@0+ (1,0) [0|1] "" Dash
BO_ 2147484449 Inverter: 12 Gauge
 SG_ Drive : 0|8@1+ (4,0) [0|1000] "A" Inverter
 SG_ Regen : 8|8@1- (4,0) [-400|0] "A" Inverter
 SG_ Level : 16|8@1+ (1,0) [0|0] "%" Inverter
 SG_ Power : 32|32@1- (1,0) [0|0] "kW" Inverter
 SG_ Floor : 64|8@1+ (1,10) [0|0] "A" Inverter
BO_ 256 Shunt: 1 Gauge
 SG_ Soc : 0|8@1+ (1,0) [0|0] "%" Dash
BO_ 1280 Lights: 1 Body
 SG_ Soc : 0|8@1+ (1,0) [0|0] "%" Dash
BO_ 900 Paged: 2 Gauge
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" Dash
 SG_ Soc m0 : 8|8@1+ (1,0) [0|0] "%" Dash
BA_DEF_ SG_ "GenSigStartValue" INT 0 255;
BA_DEF_DEF_ "GenSigStartValue" 0;
BA_ "GenSigStartValue" SG_ 800 Spare 170;
SIG_VALTYPE_ 2147484449 Power : 1;
"""


@pytest.fixture
def sender(tmp_path):
    """From the text of a [can_output] table to a function that gives decoded frames by name."""
    (tmp_path / "vehicle.dbc").write_text(VEHICLE)
    config = load_config(ROOT / "dbc/pack.toml")

    def build(text="", **options):
        text = f'dbc = "vehicle.dbc"\n[messages]\n{text}' if text else ""
        settings = validate(CanOutputSettings, tomllib.loads(text), tmp_path / "pack.toml")
        messages = load_dbc([settings.dbc]).messages
        on_bus, reads = load_dbc(config.can.dbc).messages, build_decoder(config).can_ids
        output = CanOutput(settings, messages, on_bus=on_bus, reads=reads, **options)
        by_id = {(m.frame_id, m.is_extended_frame, m.length > 8): m for m in messages}

        def send(status):
            frames = {
                (f.arbitration_id, f.is_extended_id, f.is_fd): f for f in output.frames(status)
            }
            return {by_id[key].name: by_id[key].decode(f.data) for key, f in frames.items()}

        return send

    return build


def fresh(**changes):
    return Status(replace(FRESH.snapshot, **changes), stale=False)


def test_reference_messages(sender):
    sent = sender()(FRESH)
    assert len(sent) == 8
    assert sent["Gauge_State"] == pytest.approx(
        {"Soc": 62.5, "DisplayedSoc": 63, "SocSigma": 1.2, "Soh": 93, "EnergyLeft": 3.5}
        | {"StateValid": 1, "StateCounter": 0}
    )
    assert list(sent["Gauge_Discharge10s"].values()) == pytest.approx([290, 89.99, 2, 1, 0])
    assert list(sent["Gauge_Charge30s"].values()) == pytest.approx([70, 39.97, 0, 1, 0])
    raised = {name for name, value in sent["Gauge_Alerts"].items() if value}
    assert raised == {"AlertHotSpot", "AlertImbalance", "AlertsValid"}


@pytest.mark.parametrize("status", [Status(), STALE])
def test_stale_frames_are_invalid_and_allow_no_current(sender, status):
    sent = sender()(status)
    assert len(sent) == 8
    assert not any(value for signals in sent.values() for value in signals.values())


def test_a_stale_limit_allows_limping_home_but_never_rises(sender):
    sent = sender(stale_discharge_a=280.0)(STALE)
    assert list(sent["Gauge_Discharge2s"].values()) == pytest.approx([280, 84.561, 0, 0, 0])
    assert sent["Gauge_Discharge30s"]["Discharge30sCurrent"] == 270
    assert sent["Gauge_Charge2s"]["Charge2sCurrent"] == 0


def test_an_unknown_figure_spoils_only_its_own_message(sender):
    sent = sender()(fresh(pack=replace(PACK, soh=None)))
    assert sent["Gauge_State"]["StateValid"] == 0
    assert sent["Gauge_Charge2s"]["Charge2sValid"] == 1


def test_counters_wrap_within_the_range_of_their_signal(sender):
    reference, own = sender(), sender('Dash.Alive = "counter"')
    counts = [reference(STALE)["Gauge_State"]["StateCounter"] for _ in range(18)]
    assert counts == [*range(16), 0, 1]
    assert [own(FRESH)["Dash"]["Alive"] for _ in range(5)] == [1, 2, 3, 1, 2]


def test_own_message_with_units_constants_and_start_values(sender):
    send = sender('Dash = { Charge = "soc", Minutes = "time_to_empty_s", Mode = 2 }')
    expected = {"Charge": 62.5, "Minutes": 14, "Alive": 0, "Mode": 2, "Spare": 170, "Good": 0}
    assert send(FRESH) == {"Dash": expected}


@pytest.mark.parametrize("text", ['Dash.Charge = "soc"', 'Dash.Good = "alert"'])
def test_a_message_that_cannot_say_stale_is_withheld(sender, text):
    send = sender(text)
    assert send(FRESH)
    assert send(STALE) == {}


def test_unknown_raw_is_kept_for_unknown_figures(sender):
    send = sender('Dash.Minutes = { figure = "time_to_empty_s", unknown_raw = 255 }')
    assert send(STALE)["Dash"]["Minutes"] == 255
    assert send(fresh(pack=Pack()))["Dash"]["Minutes"] == 255
    assert send(fresh(pack=Pack(time_to_empty_s=1e9)))["Dash"]["Minutes"] == 254


@pytest.mark.parametrize(
    ("amps", "drive", "regen"),
    [(103.9, 100, -100), (104, 104, -104), (1e6, 1000, -400), (math.nan, 0, 0)],
)
def test_limits_are_clamped_and_never_rounded_up(sender, amps, drive, regen):
    send = sender(
        'Inverter = { Drive = "discharge_2s_a", Power = "discharge_2s_w", '
        'Regen = { figure = "charge_2s_a", factor = -1 } }'
    )
    sent = send(fresh(limits=(Limit(2, amps, 1250.0, 1, amps, 0.0, 1),)))["Inverter"]
    assert (sent["Drive"], sent["Regen"], sent["Power"]) == (drive, regen, 1.25)
    sent = send(STALE)["Inverter"]
    assert (sent["Drive"], sent["Regen"], sent["Power"]) == (0, 0, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('Shunt.Soc = "soc"', r"Shunt: \[signals\] reads from its identifier, 0x100"),
        ('Lights.Soc = "soc"', "0x500, belongs to Gauge_State"),
        ('Dahs.Charge = "soc"', "no such message. Did you mean 'Dash'"),
        ('Dash.charge = "soc"', "no signal 'charge'. Did you mean 'Charge'"),
        ('Dash.Charge = "SoC"', "no such figure. Did you mean 'soc'"),
        ('Dash.Spare = "soc"', "'Spare' has no unit"),
        ('Dash.Minutes = "voltage_v"', "'Minutes' is in 'min'"),
        ("Dash.Mode = 4", "'Mode' cannot hold 4"),
        ("Dash = {}", "no signal is given"),
        ("Dash.Mode = {}", "either `figure` or `value`"),
        ('Dash.Charge = { figure = "soc", factor = 0 }', "every value 0"),
        ('Dash.Charge = { figure = "soc", unknown_raw = 256 }', "holds 0 to 255"),
        ('Paged.Soc = "soc"', "multiplexed"),
        ('Inverter.Floor = "charge_2s_a"', "'Floor' cannot hold 0"),
        ('Inverter = { Drive = "charge_2s_a", Level = "soc" }', "even while soc is unknown"),
    ],
)
def test_refusals(sender, text, message):
    with pytest.raises(InputError, match=message):
        sender(text)


def test_the_example_in_the_manual(sender):
    example = (ROOT / "docs/can-output.md").read_text().split('"vehicle.dbc"')[1].split("```")[0]
    sent = sender(example.replace("can_output.", ""))(FRESH)
    assert (sent["Dash"]["Charge"], sent["Dash"]["Good"], sent["Inverter"]["Regen"]) == (63, 1, -88)


def test_every_kind_of_alert_has_a_flag():
    assert set(ALERT_KINDS) == {kind for kind, _ in _TEXTS.values()}


def test_a_reference_dbc_without_the_later_flags_still_serves(tmp_path):
    lines = (ROOT / "dbc/reference.dbc").read_text().splitlines(keepends=True)
    path = tmp_path / "earlier.dbc"
    path.write_text("".join(line for line in lines if "AlertCountMismatch" not in line))
    output = CanOutput(CanOutputSettings(dbc=path), load_dbc([path]).messages, on_bus=[], reads=[])
    assert len(output.frames(FRESH)) == 8
