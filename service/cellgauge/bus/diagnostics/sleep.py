"""When a vehicle may be asked. A request can wake a bus, and can keep one from sleeping."""

import math

_SILENT_S = 0.5  # a bus that has been quiet for this long may be falling asleep
_ASLEEP_S = 10.0  # traffic after this long a silence was not provoked by us
_LOOK_S = 5.0  # enough for a current to be asked for and to reach the gauge


class SleepGuard:
    """Traffic shows that a vehicle is awake, but only current shows that we are not the reason."""

    def __init__(self, rest_a: float, parked_after_s: float) -> None:
        self._rest_a, self._parked_after_s = rest_a, parked_after_s
        self._traffic_s = self._current_s = self._until_s = -math.inf
        self._pause_s = parked_after_s

    def hear_traffic(self, time_s: float) -> bool:
        """Note a frame that is neither a request nor an answer. True if the bus has just woken."""
        if woke := time_s - self._traffic_s > _ASLEEP_S:
            self._in_use(time_s)
        self._traffic_s = max(self._traffic_s, time_s)
        return woke

    def hear_current(self, time_s: float, current_a: float) -> None:
        self._current_s = time_s
        if abs(current_a) >= self._rest_a:
            self._in_use(time_s)

    def allows(self, now_s: float) -> bool:
        if now_s - self._traffic_s > _SILENT_S:
            return False
        if now_s > self._until_s + self._pause_s and now_s - self._current_s > _LOOK_S:
            # The bus has stayed awake without us, and only asking can tell whether current flows.
            # Each pause is twice the last, so one of them outlasts any timer of the vehicle's.
            self._until_s, self._pause_s = now_s + _LOOK_S, 2 * self._pause_s
        return now_s <= self._until_s

    def resting(self, now_s: float) -> bool:
        """Whether the vehicle is being left alone, and not just between two slow broadcasts."""
        return now_s > self._until_s or now_s - self._traffic_s > _ASLEEP_S

    def _in_use(self, time_s: float) -> None:
        self._until_s, self._pause_s = time_s + self._parked_after_s, self._parked_after_s
