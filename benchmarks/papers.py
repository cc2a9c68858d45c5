"""Writes docs/papers.md: what four papers claim, beside what their methods do here.

python -m benchmarks.papers
"""

import sys
from itertools import groupby

from benchmarks import papers_ahrens, papers_nemounekhah, papers_taborelli
from benchmarks.papers_page import DATA, ROOT, table

INTRODUCTION = """\
# The papers' claims, measured

`python -m benchmarks.papers` writes this page from [public cell data](model.md), and prints how
each claim was tested. Errors are in points of SoC, after the first 300 s.

**The contest is not even.** The [methods](methods.md) have plain circuits and their papers' tuning.
Our default has a fuller model, and constants that were tuned partly on these records. Taborelli's
and Nemounekhah's records were not available, so a claim that fails here may hold for their cells.
The simulated rows show how noise passes through a filter, not its accuracy."""


def page() -> str:
    sections = [
        papers_taborelli.section(),
        papers_nemounekhah.section(),
        papers_ahrens.section(),
        papers_ahrens.average_cell(),
    ]
    print(
        *(part for section in sections for part in (*section.parts, *section.printed)), sep="\n\n"
    )
    claims = [claim for section in sections for claim in section.claims]
    rows = [
        ("" if k else paper, claim.says, claim.measured, "yes" if claim.holds else "**no**")
        for paper, own in groupby(claims, lambda claim: claim.paper)
        for k, claim in enumerate(own)
    ]
    summary = table(("Paper", "Claim", "Measured here", "Holds"), rows)
    return f"{INTRODUCTION}\n\n{summary}\n"


if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"{DATA} is missing. It holds the public cell data that docs/model.md describes.")
    path = ROOT / "docs" / "papers.md"
    path.write_text(page(), encoding="utf-8")
    print(f"Wrote {path}")
