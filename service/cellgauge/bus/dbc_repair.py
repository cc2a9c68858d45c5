"""Gets a faulty DBC past cantools without changing what any usable signal means.

Slips of spelling are put right. Statements that cantools still refuses are found by
bisection and left out, and the signals whose meaning depends on them are marked unusable.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from cantools.database.can import Database, Message

from cellgauge.bus.dbc_spelling import MESSAGE_ID, mend_names, mend_syntax
from cellgauge.bus.frames import EXTENDED

_KEYWORD = re.compile(
    r"^[ \t]*(?:(NS_|BS_|BU_)[ \t]*:|(VERSION|BO_|SG_|CM_|EV_|VAL_|(?:BA|BO|SG|SIG|VAL|ENVVAR)_\w*)"
    r"[ \t]+\S)",
    re.MULTILINE,
)
_HEADER = ("VERSION", "NS_", "BS_", "BU_")
_SIGNAL = re.compile(r"^[ \t]*SG_?[ \t]+([^\s:]+)[ \t]*(m\d+)?", re.MULTILINE | re.IGNORECASE)
_MAX_FAULTS = 2000

# cantools warns of repeated names and identifiers, which matter only to its own look-ups.
logging.getLogger("cantools.database.can.database").setLevel(logging.ERROR)


class _Statement(NamedTuple):
    line: int
    keyword: str
    text: str


_Group = list[_Statement]


class Repair:
    def __init__(self, path: Path, text: str) -> None:
        self.unusable: dict[tuple[str, str], str] = {}
        self._path = path
        self._mends: dict[str, list[int]] = defaultdict(list)
        self._statements = self._respelt(_split(text), mend_names)
        self._unresolved: list[tuple[int | None, _Statement]] = []
        self._faults = 0

    def load(self) -> list[Message]:
        messages = _parse(self._statements)
        if isinstance(messages, Exception):
            self._statements = self._respelt(self._statements, mend_syntax)
            messages = _parse(self._statements)
        if isinstance(messages, Exception):
            kept = self._without_faults()
            if isinstance(messages := _parse(kept), Exception):
                # A comment that ends in a backslash loads alone, but swallows what follows it.
                self._mends["ignored the comments"] = [s.line for s in kept if s.keyword == "CM_"]
                messages = _parse([statement for statement in kept if statement.keyword != "CM_"])
        if isinstance(messages, Exception):
            self.unusable = {("", ""): f"{self._path}: {messages}. Correct the DBC."}
            return []
        self._mark_ambiguous(messages)
        return messages

    def warnings(self) -> list[str]:
        """A sentence for each kind of mend."""
        found = []
        for mend, lines in self._mends.items():
            shown = ", ".join(map(str, sorted(lines)[:5]))
            more = f" and {len(lines) - 5} more" if len(lines) > 5 else ""
            found.append(f"{self._path}, line{'s' * (len(lines) > 1)} {shown}{more}: {mend}.")
        return found

    def _respelt(self, group: _Group, how: Callable[[str, str], tuple[str, list[str]]]) -> _Group:
        respelt = []
        for line, keyword, written in group:
            text, mends = how(keyword, written)
            respelt.append(_Statement(line, keyword, text))
            for mend in mends:
                self._mends[mend].append(line)
        return respelt

    def _without_faults(self) -> _Group:
        definitions: dict[str, _Group] = defaultdict(list)
        groups: dict[int, _Group] = defaultdict(list)
        for message_id, statement in self._by_message():
            if statement.keyword.startswith("BA_DEF_"):
                definitions["".join(statement.text.split('"')[1:2])].append(statement)
            elif statement.keyword not in _HEADER:
                groups[message_id].append(statement)
        context = self._sift([], list(definitions.values()), self._leave_out)
        return context + self._sift(context, list(groups.values()), self._salvage)

    def _by_message(self) -> Iterator[tuple[int, _Statement]]:
        """Each statement with its message's identifier or, lacking one, a number below zero."""
        message_id = -1
        for statement in self._statements:
            if statement.keyword != "SG_":
                match = MESSAGE_ID.match(statement.text)
                message_id = int(match[2]) if match else -statement.line
            yield message_id, statement

    def _sift(
        self, context: _Group, groups: list[_Group], rescue: Callable[[_Group, _Group], _Group]
    ) -> _Group:
        """The groups that load after `context`, and what `rescue` keeps of each other one."""
        statements = [statement for group in groups for statement in group]
        if self._faults > _MAX_FAULTS or not isinstance(_parse(context + statements), Exception):
            return statements
        if len(groups) <= 1:
            self._faults += 1
            return rescue(context, statements)
        half = len(groups) // 2
        return self._sift(context, groups[:half], rescue) + self._sift(
            context, groups[half:], rescue
        )

    def _salvage(self, context: _Group, group: _Group) -> _Group:
        """What can be kept of one message and the statements about it."""
        layout = [statement for statement in group if statement.keyword in ("BO_", "SG_")]
        error = _parse(layout)
        if not isinstance(error, Exception):
            rest = [[statement] for statement in group if statement not in layout]
            return layout + self._sift(context + layout, rest, self._leave_out)
        lines = [
            (statement.line + k, text)
            for statement in layout
            for k, text in enumerate(statement.text.split("\n")[:-1])
        ]
        place = getattr(error, "line", None)
        line, text = lines[min(place or 1, len(lines)) - 1]
        cause = "is not valid DBC" if place else f"cannot be loaded ({error})"
        named = re.match(r"\s*BO_\s+\S+\s+(\w+)", layout[0].text)
        for signal, _ in _SIGNAL.findall("".join(statement.text for statement in layout)):
            self.unusable[named[1] if named else "", signal] = self._fault(line, text, cause)
        self._mends["left out a message that cannot be read"].append(line)
        return []

    def _leave_out(self, context: _Group, group: _Group) -> _Group:
        statement = group[0]
        self._mends[f"ignored a stale or malformed {statement.keyword}"].append(statement.line)
        if statement.keyword in ("SIG_VALTYPE_", "SG_MUL_VAL_"):
            match = MESSAGE_ID.match(statement.text)
            self._unresolved.append((int(match[2]) if match else None, statement))
        return []

    def _mark_ambiguous(self, messages: list[Message]) -> None:
        """Mark the signals that load, but perhaps not as their author meant."""
        multiplexed = {
            (message_id, match[1]): statement
            for message_id, statement in self._by_message()
            if statement.keyword == "SG_" and (match := _SIGNAL.match(statement.text)) and match[2]
        }
        for message in messages:
            message_id = dbc_id(message)
            unresolved = [each for about, each in self._unresolved if about in (message_id, None)]
            for signal in message.signals:
                name = (message.name, signal.name)
                marked = multiplexed.get((message_id, signal.name))
                if marked and not signal.multiplexer_ids:
                    cause = "is multiplexed, but the DBC does not say by which signal"
                    self.unusable[name] = self._fault(marked.line, marked.text, cause)
                could_be_float = signal.length in (32, 64) and not signal.is_float
                for statement in unresolved:
                    if could_be_float if statement.keyword == "SIG_VALTYPE_" else marked:
                        cause = f"is stale or malformed, and may be meant for {signal.name}"
                        self.unusable[name] = self._fault(statement.line, statement.text, cause)

    def _fault(self, line: int, text: str, cause: str) -> str:
        shown = text.strip().partition("\n")[0][:100]
        return f"{self._path}, line {line}: {shown!r} {cause}. Correct or delete that line."


def dbc_id(message: Message) -> int:
    """A message's identifier as DBCs and `Frames` give it."""
    return message.frame_id | EXTENDED * message.is_extended_frame


def _split(text: str) -> _Group:
    text += "\n"
    starts = list(_KEYWORD.finditer(text))
    statements, line, done = [], 1, 0
    for match, end in zip(starts, [*(m.start() for m in starts[1:]), len(text)], strict=False):
        line += text.count("\n", done, match.start())
        done = match.start()
        statements.append(_Statement(line, match[1] or match[2], text[done:end]))
    return statements


def _parse(statements: _Group) -> list[Message] | Exception:
    database = Database(strict=False)
    try:
        database.add_dbc_string('VERSION "" ' + "".join(s.text for s in statements))
    except Exception as error:  # cantools lets KeyError, ValueError and others through
        return error
    return database.messages
