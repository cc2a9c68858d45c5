"""What the limits need to know of a model that is being learnt."""

from typing import NamedTuple

from cellgauge.measurement import Floats


class Experience(NamedTuple):
    trusted_rates: tuple[float, float]  # out and in, up to which it is extrapolated
    known_rate: float  # where the drives show the voltage and its slope best
    shown_bend: float  # the share of the kinetics' bend that rests on evidence
    load_errors: Floats  # of the resistance, as a share of it, on the grid of SoC
    health: float  # of the cell that the model stands for
