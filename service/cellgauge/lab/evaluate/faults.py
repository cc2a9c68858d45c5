"""What goes wrong on a vehicle but not in a laboratory."""

from dataclasses import dataclass

from cellgauge.errors import InputError, suggestion


@dataclass(frozen=True)
class Faults:
    initial_soc: float | None = None  # the guess that the gauge is given
    skip_depth: float = 0.0  # the gauge starts once the SoC has fallen this far
    current_offset_a: float = 0.0
    current_gain: float = 1.0
    voltage_noise_v: float = 0.0  # a standard deviation
    voltage_step_v: float = 0.0
    capacity_factor: float = 1.0  # the capacity that the gauge is told, over the true one


def _scenarios(one_c_a: float) -> dict[str, Faults]:
    def sensors(sign: int) -> Faults:
        # In a discharge, this offset and this gain err the same way.
        return Faults(
            current_offset_a=sign * one_c_a / 30,
            current_gain=1 - sign * 0.01,
            voltage_noise_v=0.002,
            voltage_step_v=0.001,
        )

    return {
        "clean": Faults(),
        "wrong-start": Faults(initial_soc=0.1),
        "mid-drive": Faults(skip_depth=0.3),
        "sensor-high": sensors(+1),
        "sensor-low": sensors(-1),
        "aged": Faults(capacity_factor=1.1),
    }


SCENARIOS = tuple(_scenarios(1.0))


def scenario(name: str, capacity_ah: float) -> Faults:
    """A named set of faults, sized for a cell."""
    if name not in SCENARIOS:
        raise InputError(
            f"There is no scenario '{name}'.{suggestion(name, SCENARIOS)} "
            f"Choose from {', '.join(SCENARIOS)}."
        )
    return _scenarios(capacity_ah)[name]
