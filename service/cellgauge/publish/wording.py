"""Times and counts in words, for the pages and the terminal."""

from collections.abc import Mapping

# What each key of summary.json's `skipped` and `counts` means. "{s}" makes a plural.
_COUNTED = {
    "unmapped_frame": "frame{s} that the config does not use",
    "short_frame": "frame{s} too short for a mapped signal",
    "other_channel": "frame{s} from another channel",
    "other_sender": "frame{s} from a second J1939 address",
    "broken_answer": "incomplete ISO-TP answer{s}",
    "dropped_frame": "frame{s} that came too fast to be read",
    "malformed_record": "unreadable record{s}",
    "cut_off_record": "cut-off record{s}",
    "invalid_reading": "reading{s} that the BMS marked invalid",
    "blank_voltage": "blank reading{s} of 0 V ignored",
    "blank_temperature": "blank reading{s} of 0 °C ignored",
    "implausible_current": "impossible current{s}",
    "implausible_voltage": "impossible voltage{s}",
    "implausible_temperature": "impossible temperature{s}",
    "current_lost_s": "second{s} without a current",
    "current_stuck_s": "second{s} of a stuck current",
    "soc_reset": "SoC reset{s}",
}
_CLOCK_DID = {
    "wrap": "wrapped {}",
    "step": "stepped {}",
    "out_of_order": "ran out of order {}",
    "negative_start": "started below zero",
}


def elapsed(time_s: float) -> str:
    """With units, so that it cannot pass for a time of day. format.js writes the same."""
    minutes, seconds = divmod(round(time_s), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    parts = {"d": days, "h": hours, "min": minutes, "s": 0 if days else seconds}
    return " ".join(f"{count} {unit}" for unit, count in parts.items() if count) or "0 s"


def tally(counts: Mapping[str, int]) -> str:
    return ", ".join(_counted(kind, n) for kind, n in counts.items() if n) or "nothing"


def clock_faults(clock: Mapping[str, int]) -> str:
    """A sentence on what the trace's clock did wrong, or nothing."""
    said = [text.format(_times(n)) for kind, text in _CLOCK_DID.items() if (n := clock.get(kind))]
    return f"The trace's clock {' and '.join(said)}." if said else ""


def pauses(clock: Mapping[str, int]) -> str:
    count = clock.get("gap")
    return f"The log pauses {_times(count)}, with the vehicle taken to be off." if count else ""


def _counted(kind: str, count: int) -> str:
    if kind not in _COUNTED:
        return f"{count:,} {kind.replace('_', ' ')}{'s' * (count > 1)}"
    return f"{count:,} {_COUNTED[kind].format(s='s' * (count > 1))}"


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"
