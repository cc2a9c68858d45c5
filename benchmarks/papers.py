"""Writes docs/papers.md: what four papers claim, beside what their methods do here.

python -m benchmarks.papers
"""

import sys

from benchmarks import papers_ahrens, papers_nemounekhah, papers_taborelli
from benchmarks.papers_page import DATA, ROOT, table

INTRODUCTION = """\
# The papers' claims, measured

`python -m benchmarks.papers` writes this page from the [public cell data](cells.md), and prints
every run's figures. The [methods](methods.md) keep their papers' tuning and plain circuits, whereas
"default", cellgauge's own estimator, is tuned and has a fuller model.

Errors are in points of SoC against the tester's counter, after the first 300 s. Taborelli's and
Nemounekhah's records were not available, so a claim that fails here may still be true of their
cells."""


def page() -> str:
    sections = [
        papers_taborelli.section(),
        papers_nemounekhah.section(),
        papers_ahrens.section(),
        papers_ahrens.average_cell(),
    ]
    print(*(part for section in sections for part in section.printed), sep="\n\n")
    claims = [
        (claim.paper, claim.says, claim.measured, "holds" if claim.holds else "**does not hold**")
        for section in sections
        for claim in section.claims
    ]
    summary = table(("Paper", "Claim", "Measured here", "Verdict"), claims)
    parts = [INTRODUCTION, summary, *(part for section in sections for part in section.parts)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"{DATA} is missing. It holds the public cell data that docs/cells.md describes.")
    path = ROOT / "docs" / "papers.md"
    path.write_text(page(), encoding="utf-8")
    print(f"Wrote {path}")
