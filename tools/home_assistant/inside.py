"""Home Assistant with its MQTT integration alone. It runs on Home Assistant's own Python.

    python inside.py FOLDER PORT

For each line on standard input it prints one of JSON: its entities, and the warnings so far.
"""

import asyncio
import json
import logging
import sys

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.helpers import entity_registry
from homeassistant.setup import async_setup_component


class Complaints(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(self.format(record))


async def start(folder: str, port: int) -> core.HomeAssistant:
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # MQTT wants these only for its forms, and they would open a web server.
    hass.config.components.update({"http", "file_upload"})
    await async_setup_component(hass, "homeassistant", {})
    await hass.async_start()
    flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    await hass.config_entries.flow.async_configure(
        flow["flow_id"], {"broker": "127.0.0.1", "port": port}
    )
    return hass


def entities(hass: core.HomeAssistant) -> dict[str, dict[str, object]]:
    """The enabled ones, by unique id."""
    return {
        entry.unique_id: {
            "state": state.state,
            **state.attributes,
            **entry.options.get("sensor", {}),
        }
        for entry in entity_registry.async_get(hass).entities.values()
        if (state := hass.states.get(entry.entity_id))
    }


async def main() -> None:
    logging.getLogger().addHandler(complaints := Complaints())
    hass = await start(sys.argv[1], int(sys.argv[2]))
    while await asyncio.to_thread(sys.stdin.readline):
        print(json.dumps({"entities": entities(hass), "warnings": complaints.lines}), flush=True)
    await hass.async_stop()


asyncio.run(main())
