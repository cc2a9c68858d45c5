"""`cellgauge run`: the daemon."""

import os
import signal

from cellgauge.cli.options import ConfigPath


def command(config: ConfigPath) -> None:
    """Gauge the pack on the live bus, and publish until stopped."""
    leave_on_signal()
    from cellgauge.config import load_config

    settings = load_config(config)
    from cellgauge.daemon.service import run

    run(settings)


def leave_on_signal() -> None:
    """Until the daemon runs there is nothing to save, and the compiler may swallow an exception."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))
