"""A short spell on the live bus, as batches of frames."""

import time
from collections.abc import Iterator
from contextlib import ExitStack

import can

from cellgauge.bus.adapters import GarbledFrameError
from cellgauge.bus.frames import Frames
from cellgauge.bus.interface import BusUnavailableError, open_bus
from cellgauge.bus.settings import CanSettings

_BATCH = 8192
_WAIT_S = 0.005  # on one channel, while the others queue


def listen(settings: CanSettings, duration_s: float, *, fd: bool) -> Iterator[Frames]:
    """Every frame on every channel, stamped on arrival. Raises BusUnavailableError."""
    with ExitStack() as stack:
        buses = {
            channel: stack.enter_context(open_bus(settings, channel, fd=fd))
            for channel in settings.channel
        }
        start_s, messages, idle = time.monotonic(), [], False
        while time.monotonic() - start_s < duration_s:
            wait_s, idle = _WAIT_S * idle, True
            for channel, bus in buses.items():
                try:
                    message = bus.recv(wait_s)
                except GarbledFrameError:
                    continue
                except (can.CanError, OSError) as error:
                    raise BusUnavailableError(
                        f"cannot read {channel}: {error}. Check that it is up."
                    ) from error
                if message is not None:
                    message.timestamp, message.channel = time.monotonic() - start_s, channel
                    messages.append(message)
                    idle = False
            if len(messages) >= _BATCH:
                yield Frames.from_messages(messages)
                messages = []
        yield Frames.from_messages(messages)
