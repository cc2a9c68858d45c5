"""What a signal's name, unit and coding suggest that it is."""

import math

from cantools.database.can import Signal

from cellgauge.setup.families import Family
from cellgauge.setup.names import EXTREME, says
from cellgauge.units import parse_unit

# Words in names, as regular expressions.
BATTERY = r"pack\w*|\w?bat\w*|bms|bmu|bmc|ams|lb|hv|hv[bp]\w*|accu\w*|akku\w*|ts|ess|becm"
OF_THE_PACK = (
    r"\w*cell\w*|brick\w*|zell\w*|pack\w*|\w?bat\w*|bm[scu]|ams|accu\w*|akku\w*|becm|"
    r"mod|module\w*|slave\w*|cm[cu]|csc|seg|segment\w*|stack\w*"
)
SENSOR = r"shunt|ivt|lem|cab|hall"
VOLTAGE = r"\w*volt\w*|vol|\w*spannung|tensione?|[mc]?v|vc|vcell|u"
CURRENT = r"\w*curr\w*|cur|amps?|amperes?|\w*strom|courant|corri?ente|i|ibat\w*|ipack"
TEMPERATURE = r"\w*temp\w*|therm\w*|ntc|tmp|t"
FLAG = r"status|state|flags?|err\w*|fault\w*|warn\w*|mode|valid|number"
_NOT_A_READING = (
    r"peak|lim\w*|[cd]cl|thresh\w*|target\w*|req\w*|set\w*|cmd|command\w*|demand\w*|"
    r"rec|allow\w*|avail\w*|nominal|rated|delta|dev|diff\w*|over\w*|under\w*|offset|gain|"
    r"calib\w*|config\w*|count\w*|index|idx|soc|soh|resist\w*|power|cumul\w*|judg\w*"
)
_DERIVED = r"avg|average|mean|smooth\w*|filt\w*|adj\w*|open|ocv|old|est\w*|model\w*|debug\w*|bus"
_ELSEWHERE = (
    r"motor\w*|inv|inverter|mcu|phase|charger|obc|chademo|evse|dcdc|pcs|ac|lv|glv|12 v|v 12|"
    r"aux\w*|supp\w*|mppt\w*|solar|array|pump|fan|coil|heater|ptc|cool\w*|water|inlet|outlet|"
    r"ambient|cabin|hvac|brake\w*|tire|tpms|pcb|die|chip|link|bus ?bar|plug|port|gpio|ref|response|"
    r"indoor|outdoor|outside|interior|engine|intake|oil|sink|obd|ecu|ign\w*|capacitor|gauge"
)
SURELY_NO_CELL = (
    r"max\w*|min|minimum|highest|lowest|lim\w*|thresh\w*|target\w*|delta|diff\w*|offset|"
    r"adc|ain|an|analog\w*|in|input|out|output|ch|channel|gpio|aux|sensor|supply|ref"
)


def measures(signal: Signal, base: str, named_so: bool, extreme: str = "") -> bool:
    """Whether its unit is right, or it has none and its name is right.

    The name must have a word of `extreme` or, without that, say no extreme at all.
    """
    unit = parse_unit(signal.unit)
    unitless = (signal.unit or "").strip().lower() in ("", "-", "none", "n/a")
    fits = unit.base == base if unit else unitless and named_so and not says(signal.name, FLAG)
    placed = says(signal.name, extreme) if extreme else not says(signal.name, EXTREME)
    return fits and placed and not signal.is_multiplexer and not says(signal.name, _NOT_A_READING)


def is_column(family: Family) -> bool:
    """A table holds little but the battery, and its values are always there to be tried."""
    return not family.members[0][0].name


def battery_score(family: Family) -> float:
    message, signal = family.members[0]
    return (
        2 * says(signal.name, BATTERY)
        + 1.5 * says(message.name, BATTERY)
        + says(sender(family), BATTERY)
        + 0.5 * says(f"{message.name} {signal.name}", "pack")
        - bool(signal.multiplexer_ids)
        - penalty(family)
    )


def penalty(family: Family) -> float:
    message, signal = family.members[0]
    name = f"{message.name} {signal.name}"
    return 6 * says(name, _ELSEWHERE) + says(name, _DERIVED) + len(signal.name) / 1000


def sender(family: Family) -> str:
    return " ".join(family.members[0][0].senders)


def span(signal: Signal) -> tuple[float, float]:
    """The least and the most that a signal's bits can say."""
    if signal.is_float:
        return -math.inf, math.inf
    levels = 2 ** min(signal.length, 64)
    lowest = -levels // 2 if signal.is_signed else 0
    ends = [raw * signal.scale + signal.offset for raw in (lowest, lowest + levels - 1)]
    return min(ends), max(ends)
