"""Every speed and memory target, each beside its peer in the same run.

python -m benchmarks [--quick]

`--quick` tries the benchmarks at a small size, at which start-up hides the ratios.
"""

import sys
from itertools import chain

from benchmarks import daemon, first_replay, outputs, replay, savings, step, tables
from benchmarks.table import show

quick = "--quick" in sys.argv
parts = (step, savings, replay, tables, outputs, daemon, first_replay)
sys.exit(not show(chain.from_iterable(part.rows(quick) for part in parts)))
