"""Small DBCs and frames for tests, written in a line or two."""

import tomllib

import can

from cellgauge.bus.decoder import Decoder
from cellgauge.bus.frames import EXTENDED, Frames
from cellgauge.bus.settings import CanSettings, SignalsSettings
from cellgauge.settings import validate

HEADER = 'VERSION ""\nNS_ :\nBS_:\nBU_: Node\n'


def sg(name, start=0, bits=16, unit="mV", scale=1, offset=0, form="1+"):
    return f' SG_ {name} : {start}|{bits}@{form} ({scale},{offset}) [0|0] "{unit}" Node\n'


def bo(can_id, name, *signals, length=8):
    return f"BO_ {can_id} {name}: {length} Node\n" + "".join(signals)


def row(*names, **options):
    """16-bit signals side by side."""
    return "".join(sg(name, 16 * k, **options) for k, name in enumerate(names))


SHUNT = bo(1, "Shunt", sg("Current", unit="A", scale=0.1, form="1-"))


def write_dbc(folder, text, name="pack.dbc"):
    path = folder / name
    path.write_text(HEADER + text, encoding="utf-8")
    return path


def decoder_for(dbc, signals, series):
    """A decoder for the [signals] table in `signals`, which by default takes SHUNT's current."""
    table = {"current": {"name": "Current", "positive": "charge"}} | tomllib.loads(signals)
    settings = validate(SignalsSettings, table, dbc[0] if isinstance(dbc, list) else dbc)
    return Decoder(CanSettings(dbc=dbc), settings, series=series, name="test")


def message(can_id, data, time_s=0.0, channel=None):
    """A frame. `data` is bytes, or a list of 16-bit words."""
    if isinstance(data, list):
        data = b"".join((word % 2**16).to_bytes(2, "little") for word in data)
    return can.Message(
        timestamp=time_s,
        arbitration_id=can_id & ~EXTENDED,
        is_extended_id=bool(can_id & EXTENDED),
        data=data,
        channel=channel,
    )


def readings(decoder, *messages):
    """What the frames decode to, as (name, value) in order. An invalid value is None."""
    batch = decoder.decode(Frames.from_messages(messages))
    return [
        (decoder.slots[quantity][channel].name, None if value != value else round(value, 6))
        for quantity, channel, value in zip(*(c.tolist() for c in batch[1:4]), strict=True)
    ]
