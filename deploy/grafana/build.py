"""Builds the JSON in dashboards/. From the checkout: python -m deploy.grafana.build"""

from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import DynamicConfigValue

from deploy.grafana.panels import (
    PERCENT,
    board,
    cell_map,
    lines,
    listing,
    number,
    timeline,
    with_band,
)

FOLDER = Path(__file__).parent / "dashboards"
CHARGE_COLOURS = ("red", (0.1, "orange"), (0.2, "green"))
ALERT_COLOURS = ("green", (1, "red"))


def chosen(name, more=""):
    return f'cellgauge_{name}{{pack="$pack"{more}}}'


def pack(name, more=""):
    """One line, also where a live series and a backfilled one differ in their labels."""
    return f"max({chosen(f'pack_{name}', more)})"


def cells(name):
    return f"max by (cell) ({chosen(f'cell_{name}')})"


def from_median(name):
    return f"{cells(name)} - scalar(quantile(0.5, {cells(name)}))"


def extremes(promql):
    return {
        "highest": f"max({promql})",
        "median": f"quantile(0.5, {promql})",
        "lowest": f"min({promql})",
    }


def latest(selector):
    """Over months, most steps fall where the vehicle was off, so look back over the whole step."""
    return f"(last_over_time({selector}[$__interval:1m]) or {selector})"


def pack_board():
    soc, sigma = pack("soc_ratio"), pack("soc_sigma_ratio")
    charge = {"estimate": soc, "+2σ": f"{soc} + 2 * {sigma}", "−2σ": f"{soc} - 2 * {sigma}"}
    charge["displayed"] = pack("displayed_soc_ratio")

    def limit(name, direction):
        return pack(f"limit_{name}", f', direction="{direction}", horizon="10s"')

    current = {
        "current": pack("current_amperes"),
        "charge limit, 10 s": limit("current_amperes", "charge"),
        "discharge limit, 10 s": f"-{limit('current_amperes', 'discharge')}",
    }
    power = f"max by (direction, horizon) ({chosen('pack_limit_power_watts')})"
    alerts = (
        f"max by (kind, cell) ({chosen('alert_active')}) or "
        f'label_replace({pack("alerts")} == 0, "kind", "none", "", "")'
    )
    panels = [
        number("State of charge", soc, PERCENT, decimals=1, colours=CHARGE_COLOURS),
        number("Energy left", f"{pack('energy_left_joules')} / 3600", "watth", decimals=2),
        number("Voltage", pack("voltage_volts"), "volt", decimals=1),
        number("Health", pack("soh_ratio"), PERCENT, decimals=1),
        number("Cell that empties first", pack("limiting_cell")),
        number("Alerts", pack("alerts"), colours=ALERT_COLOURS),
        with_band(lines("State of charge", charge, PERCENT), "+2σ", "−2σ"),
        lines("Current, positive when charging", current, "amp"),
        lines("Cell voltage", extremes(chosen("cell_voltage_volts")), "volt", width=8),
        lines("Cell temperature", extremes(chosen("cell_temperature_celsius")), "celsius", width=8),
        lines("Power limits", {"{{direction}} {{horizon}}": power}, "watt", width=8),
        timeline("Alerts, by kind and cell", {"{{kind}} {{cell}}": alerts}),
    ]
    return board("pack", "Pack", panels)


def cells_board():
    columns = {
        "Voltage": (cells("voltage_volts"), "volt"),
        "Temperature": (cells("temperature_celsius"), "celsius"),
        "State of charge": (cells("soc_ratio"), PERCENT),
        "Resistance": (cells("r0_ohms"), "ohm"),
        "Health": (cells("soh_ratio"), PERCENT),
        "To bleed": (f"{cells('bleed_coulombs')} / 3600", "amph"),
    }
    panels = [
        cell_map("State of charge, less the median", from_median("soc_ratio"), PERCENT),
        cell_map("Voltage, less the median", from_median("voltage_volts"), "volt"),
        cell_map("Temperature", cells("temperature_celsius"), "celsius", "Inferno"),
        cell_map("Resistance, less the median", from_median("r0_ohms"), "ohm"),
        listing("Every cell", columns),
    ]
    return board("cells", "Cells", panels, refresh="10s")


def health_board():
    capacity, resistance = (latest(chosen(f"cell_{n}_ratio")) for n in ("soh", "soh_resistance"))
    gain = f"max({latest(chosen('pack_balancing_gain_coulombs'))}) / 3600"
    spread = f"max({latest(chosen('pack_soc_spread_ratio'))})"
    trends = [
        lines("Capacity over capacity when new", extremes(capacity), PERCENT),
        lines("Resistance when new over resistance", extremes(resistance), PERCENT),
        lines("Spread of state of charge", {"spread": spread}, PERCENT, legend=False),
        lines("Capacity that balancing would return", {"gain": gain}, "amph", legend=False),
    ]
    panels = [
        *(panel.span_nulls(True) for panel in trends),
        cell_map("Capacity health of each cell", f"max by (cell) {capacity}", PERCENT),
        cell_map("Resistance health of each cell", f"max by (cell) {resistance}", PERCENT),
    ]
    return board("health", "Health over time", panels, since="30d", refresh="15m")


def service_board():
    def per_second(name, more=""):
        return f"rate({chosen(name, more)}[$__rate_interval])"

    def process(promql):
        return f"max({promql} and on (job, instance, vehicle) {chosen('build_info')})"

    frames = per_second("events_total", ', kind="frame"')
    others = per_second("events_total", ', kind!~"frame|tick"')
    cpu = process("rate(process_cpu_seconds_total[$__rate_interval])")
    memory = process("process_resident_memory_bytes")
    faults = {"no fresh figures": f"max({chosen('stale')})"}
    faults["{{kind}}"] = f"max by (kind) ({chosen('fault_active')})"
    skipped = f"sum by (reason) ({per_second('skipped_total')})"
    tick = f"max({chosen('tick_duration_seconds')})"
    panels = [
        timeline("Faults", faults).height(10),
        lines("Frames a second", {"frames": f"sum({frames})"}, "short", width=8, legend=False),
        lines("Skipped a second", {"{{reason}}": skipped}, "short", width=8),
        lines("Other events a second", {"{{kind}}": f"sum by (kind) ({others})"}, "short", width=8),
        lines("Work in a tick", {"tick": tick}, "s", width=8, legend=False),
        lines("Share of one core", {"CPU": cpu}, PERCENT, width=8, legend=False),
        lines("Memory", {"resident": memory}, "bytes", width=8, legend=False),
    ]
    return board("service", "Service", panels, since="1h", refresh="10s")


def fleet_board():
    def last(name):
        return f"max by (pack) (last_over_time(cellgauge_pack_{name}[$__range]))"

    columns = {
        "Live": ("1 - min by (pack) (cellgauge_stale)", "bool_yes_no"),
        "State of charge": (last("soc_ratio"), PERCENT),
        "Energy left": (f"{last('energy_left_joules')} / 3600", "watth"),
        "Health": (last("soh_ratio"), PERCENT),
        "Spread": (last("soc_spread_ratio"), PERCENT),
        "Alerts": (last("alerts"), "none"),
    }
    link = {"title": "Open", "url": "/d/cellgauge-pack?var-pack=${__value.raw:percentencode}"}
    lowest, weakest = f"min({last('soc_ratio')})", f"min({last('soh_ratio')})"
    panels = [
        number("Packs seen", f"count({last('soc_ratio')})"),
        number("Live now", f"sum({columns['Live'][0]})"),
        number("With alerts", f"sum({last('alerts')} > bool 0)", colours=ALERT_COLOURS),
        number("Service faults", "sum(cellgauge_fault_active)", colours=ALERT_COLOURS),
        number("Lowest charge", lowest, PERCENT, colours=CHARGE_COLOURS),
        number("Lowest health", weakest, PERCENT),
        listing("Each pack, as last seen", columns).override_by_name(
            "pack", [DynamicConfigValue("links", [link])]
        ),
        lines("State of charge", extremes("cellgauge_pack_soc_ratio"), PERCENT),
        lines("Health", extremes("cellgauge_pack_soh_ratio"), PERCENT),
    ]
    return board("fleet", "Fleet", panels, since="24h", refresh="1m", one_pack=False)


def files():
    """Each dashboard's text, by its file's name."""
    boards = [pack_board(), cells_board(), health_board(), service_board(), fleet_board()]
    encoder = JSONEncoder(sort_keys=True, indent=1)
    return {f"{b.uid.removeprefix('cellgauge-')}.json": encoder.encode(b) + "\n" for b in boards}


if __name__ == "__main__":
    for name, text in files().items():
        (FOLDER / name).write_text(text)
