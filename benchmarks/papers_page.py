"""What the sections of docs/papers.md share."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cellgauge.lab.cycler import ReadOptions, Record, read_record
from cellgauge.lab.evaluate import Trial

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data" / "cells"


class Claim(NamedTuple):
    paper: str
    says: str
    measured: str
    holds: bool


class Section(NamedTuple):
    parts: list[str]  # paragraphs on how the claims were tested
    claims: list[Claim]
    printed: Sequence[str] = ()  # every run's figures


def record(folder: str, name: str) -> Record:
    return read_record(DATA / folder / f"{name}.csv.gz", ReadOptions(positive="charge"))


def from_row(whole: Trial, row: int) -> Trial:
    return replace(whole, record=whole.record.rows(slice(row, None)), soc=whole.soc[row:])


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
