"""The table that the speed benchmarks print."""

import math
from collections.abc import Iterable

Row = tuple[str, str, float, float, bool]  # work, peer, measured, target (NaN for none), met


def at_most(work: str, peer: str, measured: float, target: float) -> Row:
    return f"{work} (at most)", peer, float(measured), target, bool(measured <= target)


def show(rows: Iterable[Row]) -> bool:
    """Print each row as it comes, and return whether all were met."""
    print("| Work | Beside | Measured | Target | |\n|---|---|--:|--:|---|")
    verdicts = []
    for work, peer, measured, target, met in rows:
        aim, verdict = ("", "") if math.isnan(target) else (f"{target:g}", "met")
        figure = f"{measured:.0f}" if abs(measured) >= 100 else f"{measured:.3g}"
        print(
            f"| {work} | {peer} | {figure} | {aim} | {verdict if met else 'MISSED'} |", flush=True
        )
        verdicts.append(met)
    return all(verdicts)
