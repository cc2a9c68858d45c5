"""`cellgauge demo`: the daemon at work on a simulated pack."""

import sys
from typing import Annotated

import typer

from cellgauge.cli.run import leave_on_signal
from cellgauge.cli.startup import quick_imports
from cellgauge.errors import require_extra


def command(
    duration: Annotated[
        float | None, typer.Option(min=1, metavar="S", help="Stop after this long.")
    ] = None,
) -> None:
    """Watch the daemon gauge a simulated pack. It needs no hardware and no services."""
    require_extra("demo", "amqtt")
    leave_on_signal()
    print("Starting a simulated pack, an MQTT broker and the daemon.", file=sys.stderr)
    with quick_imports():
        import asyncio

        from cellgauge.daemon.service import assembled
        from cellgauge.lab.demo.show import run_demo

    asyncio.run(run_demo(assembled, duration))
