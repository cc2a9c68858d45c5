"""The validity flags and sentinels that a DBC gives for a candidate."""

import re
from dataclasses import replace
from typing import Any

from cantools.database.can import Signal

from cellgauge.errors import InputError
from cellgauge.setup.candidates import Candidate
from cellgauge.setup.names import says
from cellgauge.signals.catalog import Catalog
from cellgauge.signals.mapping import Slot, companions
from cellgauge.signals.patterns import numbers

_GOOD = r"valid|validity|ok|good|no ?(?:err\w*|fault\w*|fail\w*)|normal"
# "Not available" is no reading, but "Not balancing" is one.
_BAD = (
    r"invalid\w*|err\w*|fault\w*|fail\w*|sna|n a|unavailable|unknown|init\w*|not (?:yet )?"
    r"(?:avail\w*|valid|ok|good|ready|used|present|connected|fitted|measured|defined|supported)"
)


def add_validity(candidate: Candidate, catalog: Catalog) -> None:
    slots = candidate.slots(catalog)
    if sentinels := _choices(slots[0].signal, good=False):
        _try(candidate, catalog, "invalid_raw", sentinels)
    flags: list[dict[str, Any]] = []
    unplaced = []
    for signal in companions(slots[0]):
        good = _good_value(signal)
        if good is None:
            continue
        pattern = _flag_pattern(signal, slots[0])
        if pattern and _try(
            candidate, catalog, "valid", [*flags, {"name": pattern, "equals": good}]
        ):
            flags = candidate.table["valid"]
        elif says(signal.name, r"(?:in)?valid\w*"):
            unplaced.append(signal.name)
    if is_polarity_guessed(candidate, catalog):
        candidate.notes.append("`equals` is guessed from the flag's name.")
    elif unplaced and not flags:
        candidate.notes.append(f"{unplaced[0]} may be a validity flag. If so, add it as `valid`.")


def is_polarity_guessed(candidate: Candidate, catalog: Catalog) -> bool:
    flags = candidate.slots(catalog)[0].valid
    return bool(flags) and not any(flag.signal.choices for flag in flags)


def _try(candidate: Candidate, catalog: Catalog, key: str, value: object) -> bool:
    """Set a key, if it holds for every signal of the candidate."""
    try:
        replace(candidate, table=candidate.table | {key: value}).slots(catalog)
    except InputError:
        return False
    candidate.table[key] = value
    return True


def _choices(signal: Signal, *, good: bool) -> list[int]:
    named = signal.choices.items() if signal.choices else ()
    return [raw for raw, text in named if _verdict(str(text)) is good]


def _verdict(text: str) -> bool | None:
    if says(text, _GOOD) and not says(text, "not"):
        return True
    return False if says(text, _BAD) else None


def _good_value(flag: Signal) -> int | None:
    """A flag's value for a good reading. Its value table outranks its name, which can mislead."""
    if flag.length > 4 or flag.is_multiplexer:
        return None
    good = _choices(flag, good=True)
    if len(good) == 1 and (says(flag.name, "status|state") or _verdict(flag.name) is not None):
        return good[0]
    verdict = _verdict(flag.name)
    return int(verdict) if flag.length == 1 and verdict is not None else None


def _flag_pattern(flag: Signal, slot: Slot) -> str | None:
    """How to name the flag of each reading, if this flag belongs to the reading at all."""
    name = slot.signal.name
    if re.search(rf"{re.escape(name)}(?!\d)", flag.name):
        return flag.name.replace(name, "{signal}")
    measured = [signal for signal in companions(slot) if signal.unit]
    if numbers(name) and numbers(flag.name) == numbers(name)[-len(numbers(flag.name)) :]:
        return re.sub(r"\d+", "#", flag.name)
    general = says(flag.name, r"(?:in)?valid\w*|flag|sensor") and not numbers(flag.name)
    return flag.name if general and not measured else None
