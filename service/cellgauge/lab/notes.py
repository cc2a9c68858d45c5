"""Sentences about several files, with each said only once."""

import re
from collections.abc import Iterator, Sequence

_NUMBER = re.compile(r"(?<= )(-?\d+(?:[.,]\d+)*)")
_MOST_NAMED = 3


def gathered(notes: Sequence[tuple[str, Sequence[str]]]) -> Iterator[str]:
    """The sentences of (file, sentences) pairs, with the files named unless it is all of them."""
    alike: dict[str, dict[int, str]] = {}
    for file, (_, sentences) in enumerate(notes):
        for sentence in sentences:
            alike.setdefault(_NUMBER.sub("#", sentence), {})[file] = sentence
    groups: dict[str, list[str]] = {}
    for said in sorted(alike.values(), key=len, reverse=True):
        names = [notes[file][0] for file in said]
        others = [name for file, (name, _) in enumerate(notes) if file not in said]
        if (merged := _merged(list(said.values()))) is None:
            for file, sentence in said.items():
                groups.setdefault(notes[file][0], []).append(sentence)
        elif len(others) <= _MOST_NAMED and len(others) < len(names):
            groups.setdefault(f"All but {', '.join(others)}" if others else "", []).append(merged)
        else:
            groups.setdefault(", ".join(names), []).append(merged)
    yield from groups.pop("", [])
    yield from (f"{files}: {' '.join(sentences)}" for files, sentences in groups.items())


def _merged(sentences: list[str]) -> str | None:
    """One sentence for several that differ only in their numbers, if one can stand for them."""
    columns = list(zip(*map(_NUMBER.split, sentences), strict=True))
    differing = sum(len(set(column)) > 1 for column in columns)
    findings = {sentence.partition(": ")[0] for sentence in sentences}
    if differing and len(findings) == 1:  # only the evidence differs
        return f"{findings.pop()}."
    if differing <= 1:
        return "".join(" / ".join(c) if len(set(c)) > 1 else c[0] for c in columns)
    return None
