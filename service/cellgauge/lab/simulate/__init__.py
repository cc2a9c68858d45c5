"""Simulated packs and cells, with the truth beside what their sensors say."""

from cellgauge.lab.simulate.faults import Fault, parse_fault
from cellgauge.lab.simulate.one_cell import simulate_cell
from cellgauge.lab.simulate.pack import Batch, Scenario, SimulatedPack
from cellgauge.lab.simulate.profiles import PROFILES, Profile, find_profile
from cellgauge.lab.simulate.string import Truth

__all__ = [
    "PROFILES",
    "Batch",
    "Fault",
    "Profile",
    "Scenario",
    "SimulatedPack",
    "Truth",
    "find_profile",
    "parse_fault",
    "simulate_cell",
]
