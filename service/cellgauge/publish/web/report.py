"""A replay's report.html."""

from contextlib import suppress
from datetime import UTC, datetime
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from cellgauge.measurement import Layout
from cellgauge.publish import payloads
from cellgauge.publish.summary import Summary
from cellgauge.publish.web import history
from cellgauge.publish.web.alerts import in_hindsight
from cellgauge.publish.web.bms_soc import BmsSoc
from cellgauge.publish.web.course import Course
from cellgauge.publish.web.findings import findings
from cellgauge.publish.web.page import page
from cellgauge.publish.wording import elapsed, tally
from cellgauge.snapshot import Snapshot

if TYPE_CHECKING:  # the daemon has no use for the files' compiled code
    from cellgauge.publish.files import ResultFolder

_MOST_MARKS = 200
_MOST_TRACES = 5


class Report:
    def __init__(self, folder: "ResultFolder", layout: Layout, records: str = "frames") -> None:
        self._folder, self._layout, self._records = folder, layout, records
        self.bms_soc = BmsSoc()
        self._course = Course(layout.series)

    def write(self, snapshot: Snapshot) -> None:
        self._course.add(snapshot)

    def close(self, summary: Summary) -> None:
        self._course.digest()
        found = findings(self._course, summary, self._layout, self._last_bms_soc())
        markup = {
            "run": escape(_run(summary, self._records)),
            "findings": "".join(
                f'<li class="{level}"><b>{escape(topic)}</b><span>{escape(text)}</span></li>'
                for level, topic, text in found
            ),
            "skipped": escape(tally(summary.skipped)),
            "counts": escape(tally(summary.counts)),
        }
        text = page("report", self._layout, self._data(summary), **markup)
        self._folder.create("report.html").write(text)

    def _last_bms_soc(self) -> float | None:
        last = self._course.last
        theirs = self.bms_soc.at(np.array([last.time_s])) if last else None
        # A BMS that is starting or shutting down sends 0.
        return float(theirs[0]) if theirs is not None and theirs[0] > 0 else None

    def _data(self, summary: Summary) -> payloads.Payload:
        course = self._course
        if course.last is None:
            return {}
        extremes = {
            "lowest_v": payloads.numbers(course.lowest_v.values, 4),
            "highest_v": payloads.numbers(course.highest_v.values, 4),
            "hottest_c": payloads.numbers(course.hottest_c.values, 1),
        }
        series = history.payload(course.envelope.table)
        if (theirs := self.bms_soc.at(course.envelope.table[:, 0])) is not None:
            series["bms_soc"] = payloads.numbers(theirs, 4)
        return {
            "pack": payloads.pack(course.last),
            "cells": payloads.cells(course.last) | extremes,
            "alerts": [
                {
                    "cell": episode.cell,
                    "time_s": episode.time_s,
                    "message": in_hindsight(episode, self._layout),
                }
                for episode in summary.alerts[:_MOST_MARKS]
            ],
            "learning": summary.learning,
            "history": series,
            "bucket_s": course.envelope.bucket_s,
        }


def _run(summary: Summary, records: str) -> str:
    names = ", ".join(summary.traces[:_MOST_TRACES])
    if len(summary.traces) > _MOST_TRACES:
        names += f" and {len(summary.traces) - _MOST_TRACES:,} more"
    parts = [names, f"{elapsed(summary.duration_s)} long", f"{summary.frames:,} {records}"]
    if summary.start_unix_s:
        with suppress(OverflowError, OSError, ValueError):  # a logger's clock may hold anything
            parts.insert(
                1, f"{datetime.fromtimestamp(summary.start_unix_s, UTC):%Y-%m-%d %H:%M} UTC"
            )
    return " · ".join(parts)
