"""Guards a quick subset of the table in docs/learning.md."""

import pytest

from benchmarks.unknown import live
from tests.support import shared


@pytest.mark.parametrize(("cell", "life"), [("calce-20r", "used"), ("lfp", "shallow")])
def test_a_cell_left_out_of_the_prior_meets_its_targets(cell, life):
    shared("accept")
    line, _, misses = live(cell, life)
    assert not misses, line
