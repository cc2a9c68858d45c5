"""`cellgauge run`: the daemon."""

import os
import signal
from contextlib import ExitStack, closing

from cellgauge.cli.options import ConfigPath
from cellgauge.cli.startup import quick_imports


def command(config: ConfigPath) -> None:
    """Gauge the pack on the live bus, and publish until stopped."""
    leave_on_signal()
    with ExitStack() as stack:
        with quick_imports():
            from cellgauge.bus.live import Channels
            from cellgauge.config import load_config

            settings = load_config(config)
            channels = stack.enter_context(closing(Channels(settings.bus)))
            channels.open_early()  # an estimate needs a second of frames, and numba loads slowly
            from cellgauge.daemon.service import run

        run(settings, channels)


def leave_on_signal() -> None:
    """Until the daemon runs there is nothing to save, and the compiler may swallow an exception."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))
