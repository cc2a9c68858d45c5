"""When a topic's next message is due: by the clock, or on change within an allowance of bytes."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from cellgauge.publish.payloads import Payload, encode
from cellgauge.snapshot import Status

_MONTH_S = 30 * 86_400
_STALE_EVERY_S = 60.0
_WRAPPING_BYTES = 200  # of a message: its topic, TLS, TCP and IP, and the acknowledgement
_CREDIT_S = 1800.0  # of the allowance: in hand at the start, and the most that news may overdraw
_SAVINGS_S = 86_400.0  # the most that a parked pack saves up


class Pacing(Protocol):
    def due(self, status: Status, news: object, build: Callable[[], Payload]) -> Payload | None:
        """The message to send now, if any. A change in `news` is worth a message of its own."""

    def reconnected(self) -> None: ...


class Periodic:
    """A message each `every_s`, and one as the bus falls silent."""

    def __init__(self, every_s: float, *, repeat_stale: bool) -> None:
        self._every_s, self._repeat_stale = every_s, repeat_stale
        self._reason: object = None  # what made the last message due

    def due(self, status: Status, news: object, build: Callable[[], Payload]) -> Payload | None:
        assert status.snapshot
        if not status.stale:
            reason: object = math.ceil(status.snapshot.time_s / self._every_s)
        elif self._repeat_stale:  # for those who subscribe while the vehicle is parked
            reason = (status.age_s or 0.0) // max(_STALE_EVERY_S, self._every_s), news
        else:
            reason = "stale"
        before, self._reason = self._reason, reason
        return None if reason == before else build()

    def reconnected(self) -> None:
        self._reason = None


class Tariff(NamedTuple):
    bytes_a_month: float
    shortest_s: float  # between two messages
    longest_s: float
    steps: dict[str, tuple[float, float]]  # the change that counts: absolute, or relative if more


PACK_TARIFF = Tariff(
    22e6,
    10.0,
    900.0,
    {
        **dict.fromkeys(("soc", "soh", "displayed_soc", "soc_sigma", "soc_spread"), (0.005, 0.0)),
        **dict.fromkeys(("cell_voltage_min_v", "cell_voltage_max_v"), (0.05, 0.0)),
        **dict.fromkeys(("energy_left_wh", "voltage_v"), (0.0, 0.01)),
        "current_a": (1.0, 0.2),
    },
)
CELLS_TARIFF = Tariff(
    12e6,
    60.0,
    3600.0,
    {"soc": (0.01, 0.0), "soh": (0.01, 0.0), "voltage_v": (0.05, 0.0), "temperature_c": (2.0, 0.0)},
)


class OnChange:
    """A message when a figure has moved, as far as the allowance goes. Parking saves it up."""

    def __init__(self, tariff: Tariff, every_s: float) -> None:
        self._tariff = tariff
        self._shortest_s = max(tariff.shortest_s, every_s)
        self._sent: Payload = {}
        self._sent_s = -math.inf
        self._paid_until_s = -_CREDIT_S  # when the allowance will have covered all that was sent
        self._news: object = self  # which no news equals

    def due(self, status: Status, news: object, build: Callable[[], Payload]) -> Payload | None:
        assert status.snapshot
        now_s = status.snapshot.time_s + (status.age_s or 0.0)
        waited_s, owed_s = now_s - self._sent_s, self._paid_until_s - now_s
        urgent = news != self._news and owed_s < _CREDIT_S
        if not urgent and (owed_s > 0 or waited_s < self._shortest_s):
            return None
        payload = build()
        if not (urgent or waited_s >= self._tariff.longest_s or self._moved(payload)):
            return None
        cost_s = (len(encode(payload)) + _WRAPPING_BYTES) / self._tariff.bytes_a_month * _MONTH_S
        self._paid_until_s = max(self._paid_until_s, now_s - _SAVINGS_S) + cost_s
        self._sent, self._sent_s, self._news = payload, now_s, news
        return payload

    def reconnected(self) -> None:
        self._news = self  # the last message may have been lost

    def _moved(self, payload: Payload) -> bool:
        steps = self._tariff.steps
        return payload["stale"] != self._sent["stale"] or any(
            _differs(payload[name], self._sent[name], *steps[name])
            for name in steps.keys() & payload.keys()
        )


def _differs(now: Any, sent: Any, absolute: float, relative: float) -> bool:
    if isinstance(now, list):
        return any(_differs(*pair, absolute, relative) for pair in zip(now, sent, strict=True))
    if now is None or sent is None:
        return now is not sent
    return bool(abs(now - sent) > max(absolute, relative * abs(sent)))
