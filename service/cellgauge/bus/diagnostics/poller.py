"""What to ask the BMS, and when. Frames and times in, frames out: no I/O and no clock.

Each refusal or silence doubles a request's period, up to two minutes. Nothing is asked until
another tester has been quiet for 10 s, or while `sleep` forbids it. Only reading services are
used, with no security access.

A DBC describes the answers as one multiplexed message with a length above 64, which tells it from
CAN FD. Byte 0 is the service byte, and 6422785 below is `62 01 01`.

    BO_ 2028 Answer: 65 BMS
     SG_ Identifier M : 7|24@0+ (1,0) [0|0] "" Vector__XXX
     SG_ Current m6422785 : 111|16@0- (0.1,0) [0|0] "A" Vector__XXX
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import can
from cantools.database.can import Message

from cellgauge.bus.dbc_repair import dbc_id
from cellgauge.bus.diagnostics import isotp
from cellgauge.bus.diagnostics.settings import MAX_REQUESTS_PER_S, PollSettings, request_bytes
from cellgauge.bus.diagnostics.sleep import SleepGuard
from cellgauge.bus.frames import CLASSIC_BYTES, EXTENDED, flagged
from cellgauge.errors import InputError

_TO_ALL_IDS = (0x7DF, 0x18DB_33F1 | EXTENDED)  # OBD's functional requests
_READ_BY_IDENTIFIER, _PENDING = 0x22, 0x78
_REASONS = {
    0x11: "service not supported",
    0x12: "sub-function not supported",
    0x13: "incorrect length",
    0x21: "busy",
    0x22: "conditions not correct",
    0x31: "request out of range",
    0x33: "security access denied",
    0x7F: "service not supported in this session",
}

_LISTEN_FIRST_S = 1.0
_ANSWER_S = 1.0
_PENDING_S = 5.0  # P2*: how long an answer may take once the BMS has said that it is coming
_EXCHANGE_S = 30.0  # however often it says so
_ECHO_S = 0.1
_AFTER_REFUSAL_S = 1.0
_AFTER_OTHER_TESTER_S = 10.0
_LONGEST_BACKOFF_S = 120.0
_FAILURES_TO_TELL = 3
_URGENT_S, _IDLE_S = 0.01, 0.1


def require_described(settings: PollSettings, messages: Iterable[Message]) -> None:
    """Nothing is asked unless its answer could be read."""
    if not any(isotp.is_answer(m) and dbc_id(m) == flagged(settings.answer_id) for m in messages):
        raise InputError(
            f"poll.answer_id: the DBC describes no answers on 0x{settings.answer_id:X}. Give it a "
            "multiplexed message with that identifier, and a length above 64 bytes."
        )


@dataclass
class _Request:
    data: bytes
    every_s: float
    due_s: float = -math.inf
    failures: int = 0  # in a row
    cause: str = ""

    def answered_by(self, start: bytes) -> bool:
        if start[0] == isotp.REFUSAL:
            return start[1:2] == self.data[:1]
        echoed = self.data[1 : 3 if self.data[0] == _READ_BY_IDENTIFIER else 2]
        return start.startswith(bytes([self.data[0] | isotp.ANSWER_BIT]) + echoed)


class Poller:
    """One request at a time. The answers reach the gauge as any other frames do."""

    def __init__(self, settings: PollSettings, now_s: float) -> None:
        self.counts = Counter(poll_sent=0, poll_answered=0, poll_refused=0, poll_lost=0)
        self._settings = settings
        self._answer_id = flagged(settings.answer_id)
        self.can_ids = frozenset({flagged(settings.request_id), self._answer_id, *_TO_ALL_IDS})
        self._requests = [_Request(request_bytes(r), s) for r, s in settings.requests.items()]
        self._guard = SleepGuard(settings.rest_a, settings.parked_after_s)
        self._assembler = isotp.Assembler()
        self._latest: _Request | None = None
        self._awaited: _Request | None = None
        self._begun = self._owes_flow_control = False
        self._asked_s = self._deadline_s = self._other_tester_s = self._sent_s = -math.inf
        self._sent = b""
        self._quiet_until_s = now_s + _LISTEN_FIRST_S

    def hear(self, time_s: float, can_id: int, data: bytes) -> None:
        """Take in any frame from the bus. Only those of `can_ids` need all be given."""
        if can_id == self._answer_id:
            self._hear_answer(time_s, data)
        elif can_id in self.can_ids:
            if data != self._sent or time_s - self._sent_s > _ECHO_S:
                self._give_way(time_s)
        elif self._guard.hear_traffic(time_s):
            for request in self._requests:
                request.due_s, request.failures = -math.inf, 0

    def hear_current(self, time_s: float, current_a: float) -> None:
        self._guard.hear_current(time_s, current_a)

    def due(self, now_s: float) -> can.Message | None:
        """The frame to send now, if any."""
        if self._awaited and now_s > min(self._deadline_s, self._asked_s + _EXCHANGE_S):
            self._fail("poll_lost", "loses frames of its answer" if self._begun else "is silent")
        if self._awaited and self._owes_flow_control:
            self._owes_flow_control, self._deadline_s = False, now_s + isotp.NEXT_FRAME_S
            flow_control = [isotp.FLOW_CONTROL << 4, 0, self._settings.separation_ms]
            return self._frame(now_s, bytes(flow_control))
        request = min(self._requests, key=lambda request: request.due_s)
        if self._awaited or now_s < max(request.due_s, self._quiet_until_s):
            return None
        if not (self._settings.assume_awake or self._guard.allows(now_s)):
            return None
        self._awaited = self._latest = request
        self._begun = self._owes_flow_control = False
        self._asked_s, self._deadline_s = now_s, now_s + _ANSWER_S
        self._quiet_until_s = now_s + 1 / MAX_REQUESTS_PER_S
        request.due_s = now_s + request.every_s
        self.counts["poll_sent"] += 1
        return self._frame(now_s, bytes([len(request.data)]) + request.data)

    def wait_s(self, now_s: float) -> float:
        """How soon to call `due` again. A BMS does not wait long for flow control."""
        if self._awaited:
            return _URGENT_S
        next_s = max(min(request.due_s for request in self._requests), self._quiet_until_s)
        return min(next_s - now_s, _IDLE_S) if next_s > now_s else _IDLE_S

    def resting(self, now_s: float) -> bool:
        return not self._settings.assume_awake and self._guard.resting(now_s)

    def problem(self, now_s: float, failures: int = _FAILURES_TO_TELL) -> str | None:
        if self.resting(now_s):
            return None
        if now_s - self._other_tester_s < _AFTER_OTHER_TESTER_S:
            return "another tester is active. Its answers are read, and nothing is asked."
        for request in self._requests:
            if request.failures >= failures:
                asked = request.data.hex(" ").upper()
                return f"when asked {asked}, the BMS {request.cause}. It is asked less often."
        return None

    def _hear_answer(self, time_s: float, data: bytes) -> None:
        if begun := isotp.opening(data):
            if not (self._latest and self._latest.answered_by(begun[1])):
                self._give_way(time_s)  # behind a gateway, the other's requests go unseen
            self._begun = self._owes_flow_control = data[0] >> 4 == isotp.FIRST
        answer = self._assembler.add(time_s, data)
        if not self._awaited:
            return
        self._deadline_s = time_s + isotp.NEXT_FRAME_S
        if answer is None:
            return
        if answer[0] != isotp.REFUSAL:
            self.counts["poll_answered"] += 1
            self._awaited.failures, self._awaited = 0, None
        elif (code := answer[-1]) == _PENDING:
            self._deadline_s = time_s + _PENDING_S
        else:
            self._quiet_until_s = time_s + _AFTER_REFUSAL_S
            self._fail("poll_refused", f"refuses ({_REASONS.get(code, f'code {code:02X}')})")

    def _give_way(self, time_s: float) -> None:
        self._awaited = None
        self._other_tester_s, self._quiet_until_s = time_s, time_s + _AFTER_OTHER_TESTER_S

    def _fail(self, count: str, cause: str) -> None:
        if request := self._awaited:
            self.counts[count] += 1
            # One lost frame is no reason to slow down. A refusal is.
            doublings = min(request.failures + (count == "poll_refused"), 16)
            backoff_s = min(request.every_s * 2**doublings, _LONGEST_BACKOFF_S)
            request.due_s = max(request.due_s, self._asked_s + backoff_s)
            request.failures, request.cause, self._awaited = request.failures + 1, cause, None

    def _frame(self, now_s: float, data: bytes) -> can.Message:
        can_id, padding = self._settings.request_id, bytes([self._settings.padding])
        self._sent, self._sent_s = data.ljust(CLASSIC_BYTES, padding), now_s
        extended = flagged(can_id) != can_id
        return can.Message(arbitration_id=can_id, is_extended_id=extended, data=self._sent)
