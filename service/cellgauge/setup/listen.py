"""A short spell on the live bus, as batches of frames."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack

import can

from cellgauge.bus.adapters import GarbledFrameError
from cellgauge.bus.dbc import load_dbc
from cellgauge.bus.diagnostics.poller import Poller, require_described
from cellgauge.bus.diagnostics.settings import PollSettings
from cellgauge.bus.frames import EXTENDED, Frames
from cellgauge.bus.interface import BusUnavailableError, open_bus, shut_down
from cellgauge.bus.settings import CanSettings

log = logging.getLogger(__name__)

_BATCH = 8192
_SEND_S = 0.05
_WAIT_S = 0.005  # on one channel, while the others queue


def listen(
    settings: CanSettings, duration_s: float, *, fd: bool, poll: PollSettings | None = None
) -> Iterator[Frames]:
    """Every frame on every channel, stamped on arrival. Raises BusUnavailableError."""
    if poll:
        require_described(poll, load_dbc(settings.dbc).messages)
    poller, asked_on = poll and Poller(poll, 0.0), (poll and poll.channel) or settings.channel[0]
    garbled = 0
    with ExitStack() as stack:
        buses = {}
        for channel in settings.channel:
            buses[channel] = open_bus(settings, channel, fd=fd)
            stack.callback(shut_down, buses[channel])
        start_s, messages, idle = time.monotonic(), [], False
        while time.monotonic() - start_s < duration_s:
            wait_s, idle = _WAIT_S * idle, True
            for channel, bus in buses.items():
                try:
                    message = bus.recv(wait_s)
                    if poller and channel == asked_on:
                        _poll(poller, bus, message, time.monotonic() - start_s)
                except GarbledFrameError:
                    garbled += 1
                    continue
                except (can.CanError, OSError) as error:
                    raise BusUnavailableError(
                        f"cannot use {channel}: {error}. Check that it is up."
                    ) from error
                if message is not None:
                    message.timestamp, message.channel = time.monotonic() - start_s, channel
                    messages.append(message)
                    idle = False
            if len(messages) >= _BATCH:
                yield Frames.from_messages(messages)
                messages = []
        yield Frames.from_messages(messages)
    if garbled:
        log.warning("%d frames arrived garbled. Check the cable, and the serial rate.", garbled)
    if poller and not poller.counts["poll_sent"]:
        silent = "the bus was silent, and is left asleep unless poll.assume_awake is set."
        log.warning("Nothing was asked: %s", poller.problem(duration_s) or silent)
    elif poller and (problem := poller.problem(duration_s, failures=1)):
        log.warning("Polling: %s", problem)


def _poll(poller: Poller, bus: can.BusABC, heard: can.Message | None, now_s: float) -> None:
    if heard is not None and not heard.is_error_frame:
        poller.hear(
            now_s, heard.arbitration_id | EXTENDED * heard.is_extended_id, bytes(heard.data)
        )
    if request := poller.due(now_s):
        bus.send(request, _SEND_S)
