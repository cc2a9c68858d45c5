"""ISO-TP (ISO 15765-2), which carries a long answer in many frames.

Time here is the frames' own, so that a trace replays as it was heard. can-isotp and the kernel's
ISO-TP time out by the real clock.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from cantools.database.can import Message, Signal

from cellgauge.bus.dbc_repair import dbc_id
from cellgauge.bus.diagnostics.settings import READ_SERVICES
from cellgauge.bus.frames import CLASSIC_BYTES, FD_BYTES, Frames

SINGLE, FIRST, CONSECUTIVE, FLOW_CONTROL = range(4)  # a frame's first four bits
NEXT_FRAME_S = 1.0  # N_Cr: an answer that pauses for longer is given up

REFUSAL = 0x7F  # in place of the service
ANSWER_BIT = 0x40  # an answer begins with its request's service, and this
_FIRST_DIAGNOSTIC_ID = 0x700
_J1939_ISO_TP = 0xDA  # as in 0x18DAF1xx


def is_answer(message: Message) -> bool:
    """Whether a DBC's message describes whole answers: multiplexed, and too long for a frame."""
    if message.length <= CLASSIC_BYTES or not message.is_multiplexed():
        return False
    if message.length > FD_BYTES:  # J1939 has a transport of its own, too
        return message.protocol != "j1939" or (message.frame_id >> 16) & 0xFF == _J1939_ISO_TP
    # Many a DBC does not mark its CAN FD messages, so the multiplexer must tell.
    return not message.is_fd and any(_selects_answers(s, message) for s in message.signals)


def _selects_answers(signal: Signal, message: Message) -> bool:
    """A multiplexer that begins with a read service's answer, or is the identifier after it."""
    if not signal.is_multiplexer:
        return False
    big_endian = signal.byte_order == "big_endian"
    if big_endian and (signal.start, signal.length) == (15, 16):
        return message.frame_id >= _FIRST_DIAGNOSTIC_ID
    if signal.start != 7 * big_endian or signal.length % 8:
        return False
    selected = (s for s in message.signals if s.multiplexer_signal == signal.name)
    values = {value for own in selected for value in own.multiplexer_ids or ()}
    services = {(value >> (signal.length - 8) * big_endian) & 0xFF for value in values}
    return bool(services) and services <= {REFUSAL, *(s | ANSWER_BIT for s in READ_SERVICES)}


def opening(data: bytes) -> tuple[int, bytes] | None:
    """For a frame that begins a message: the message's length, and the bytes that came with it."""
    if len(data) < 2:
        return None
    kind, size = divmod(data[0], 16)
    if kind == FIRST and len(data) >= CLASSIC_BYTES:
        size = size << 8 | data[1]
        return (size, data[2:]) if size >= CLASSIC_BYTES else None
    if kind != SINGLE:
        return None
    size, body = (data[1], data[2:]) if len(data) > CLASSIC_BYTES else (size, data[1:])
    return (size, body) if 0 < size <= len(body) else None


class Assembler:
    """One sender's frames, to its messages. A message that lacks a frame is dropped whole."""

    def __init__(self) -> None:
        self.broken = 0
        self._size = 0  # of the message under way
        self._body = b""
        self._sequence = 0
        self._last = b""
        self._last_s = 0.0

    def add(self, time_s: float, data: bytes) -> bytes | None:
        """The message that this frame completes, if any."""
        if self._size and time_s - self._last_s > NEXT_FRAME_S:
            self._give_up()
        if self._size and data == self._last:  # CAN may deliver a frame twice
            return None
        if begun := opening(data):
            self._give_up()
            (self._size, self._body), self._sequence = begun, 0
        elif self._size and data and data[0] >> 4 == CONSECUTIVE:
            self._sequence = (self._sequence + 1) % 16
            self._body += data[1:]
            cut_short = len(data) < CLASSIC_BYTES and len(self._body) < self._size
            if data[0] % 16 != self._sequence or cut_short:
                self._give_up()
        else:
            return None
        self._last, self._last_s = data, time_s
        if not 0 < self._size <= len(self._body):
            return None
        whole, self._size = self._body[: self._size], 0
        return whole

    def _give_up(self) -> None:
        self.broken += self._size > 0
        self._size = 0


class Reassembly:
    """Puts each whole answer in the place of its last frame, and leaves out its other frames."""

    def __init__(self, messages: Iterable[Message]) -> None:
        self._lengths = {dbc_id(m): m.length for m in messages if is_answer(m)}
        self._assemblers: dict[tuple[str, int], Assembler] = defaultdict(Assembler)

    @property
    def broken(self) -> int:
        return sum(assembler.broken for assembler in self._assemblers.values())

    def apply(self, frames: Frames) -> Frames:
        if not self._lengths:
            return frames
        parts = np.isin(frames.can_id, list(self._lengths))
        if not parts.any():
            return frames
        kept, answers = ~parts, {}
        columns = (column[parts].tolist() for column in frames[:5])
        for row, time_s, channel, can_id, size, data in zip(
            np.flatnonzero(parts), *columns, strict=True
        ):
            if size > CLASSIC_BYTES and self._lengths[can_id] <= FD_BYTES:
                kept[row] = True  # a plain CAN FD message after all, which its DBC does not mark
                continue
            assembler = self._assemblers[frames.channels[channel], can_id]
            if answer := assembler.add(time_s, bytes(data[:size])):
                kept[row], answers[row] = True, answer[: max(self._lengths[can_id], FD_BYTES)]
        length, narrow = frames.length[kept].astype(np.uint16), frames.data[kept]
        data = np.zeros((len(length), max([narrow.shape[1], *map(len, answers.values())])), "u1")
        data[:, : narrow.shape[1]] = narrow
        for row, answer in zip(np.cumsum(kept)[list(answers)] - 1, answers.values(), strict=True):
            data[row], length[row] = 0, len(answer)
            data[row, : len(answer)] = memoryview(answer)
        heads = (column[kept] for column in frames[:3])
        return Frames._make([*heads, length, data, frames.channels])
