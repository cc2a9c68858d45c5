"""The cell's voltage, from its SoC, temperature, current and history. See docs/model.md."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.history import History, load
from cellgauge.compiled import kernel, step
from cellgauge.measurement import Floats

# Tables are sampled on even grids, so that finding a point takes no search.
SOC_GRID = np.linspace(-0.2, 1.1, 261)
TEMPERATURE_GRID_C = np.linspace(-40.0, 80.0, 25)
FITTED_LOAD_ERROR = 0.1  # a model that errs by more under load was not made for its cell

# Resistances are in volts per C-rate, which makes the tables the same for any size of cell.
POINT = np.dtype(
    [
        ("ocv_v", "f8"),
        ("hysteresis_v", "f8"),
        ("error_v", "f8"),
        *[(name, "f8") for name in ("r0", "r_2s", "r_10s", "r_50s", "r_250s", "r_1250s")],
        *[(name, "f8") for name in ("k0", "k_2s", "k_10s")],
    ]
)
ISOTHERM = np.dtype(
    [
        *[(name, "f8") for name in ("heating_c", "lag_10s", "lag_50s", "lag_250s", "lag_1250s")],
        ("charged_rate", "f8"),  # the fastest long charge that the model was fitted to
    ]
)


class Tables(NamedTuple):
    """A cell model in the form that kernels read."""

    points: NDArray[Any]  # [temperature, SoC] of POINT
    isotherms: NDArray[Any]  # [temperature] of ISOTHERM
    capacity_ah: float
    efficiency: float
    hysteresis_span: float
    load_error: float


class Place(NamedTuple):
    """A spot on a grid: the node below it, and how far it lies towards the next."""

    node: int
    weight: float


class Operating(NamedTuple):
    """Where the electrodes really are: under load the surface leads the bulk, the core the can."""

    surface_soc: float
    core: Place
    lags: tuple[float, float, float, float]  # of the surface, per C-rate in the slower branches


class Response(NamedTuple):
    """The parts of the model's voltage, and what a filter needs to know about them."""

    ocv_v: float
    hysteresis_v: float  # at full hysteresis
    instant_v: float
    polarisation_v: float  # across the RC branches
    error_v: float  # the model's own error at rest, as a standard deviation
    r0: float  # the instant resistance at 1C
    r_2s: float
    r_10s: float
    r_50s: float
    r_250s: float
    r_1250s: float


@step
def locate(value: float, grid: Floats) -> Place:
    last = len(grid) - 1
    position = (value - grid[0]) * (last / (grid[last] - grid[0]))
    position = min(position, last - 1e-9) if position > 0.0 else 0.0  # NaN too stays in bounds
    node = max(int(position), 0)  # shows the compiler that no index counts from the end
    return Place(node, position - node)


@step
def blend(low: float, high: float, weight: float) -> float:
    return low + weight * (high - low)


@step
def saturated(rate: float) -> float:
    """Levels off beyond 1C. Beside a plain resistor it bends like Butler-Volmer kinetics."""
    return rate / (1.0 + abs(rate))


@step
def operating(tables: Tables, soc: float, temperature_c: float, history: History) -> Operating:
    can = locate(temperature_c, TEMPERATURE_GRID_C)
    low, high = tables.isotherms[can.node], tables.isotherms[can.node + 1]
    heating_c = blend(low.heating_c, high.heating_c, can.weight) * history.heat
    core = locate(temperature_c + heating_c, TEMPERATURE_GRID_C)
    low, high = tables.isotherms[core.node], tables.isotherms[core.node + 1]
    lags = (
        blend(low.lag_10s, high.lag_10s, core.weight),
        blend(low.lag_50s, high.lag_50s, core.weight),
        blend(low.lag_250s, high.lag_250s, core.weight),
        blend(low.lag_1250s, high.lag_1250s, core.weight),
    )
    fast = lags[0] * history.rate_10s + lags[1] * history.rate_50s
    slow = lags[2] * history.rate_250s + lags[3] * history.rate_1250s
    return Operating(soc + fast + slow, core, lags)


@step
def untested_rate(tables: Tables, core: Place, history: History) -> float:
    """How far the recent charging goes beyond any that the model was fitted to."""
    if history.rate_250s <= 0.0:
        return 0.0
    low, high = tables.isotherms[core.node], tables.isotherms[core.node + 1]
    return max(history.rate_250s - blend(low.charged_rate, high.charged_rate, core.weight), 0.0)


@step
def _weights(up: float, right: float) -> tuple[float, ...]:
    return (1 - up) * (1 - right), (1 - up) * right, up * (1 - right), up * right


@step
def _mix(w: tuple[float, ...], a: float, b: float, c: float, d: float) -> float:
    return w[0] * a + w[1] * b + w[2] * c + w[3] * d


@step
def ocv_v(tables: Tables, soc: float, core: Place) -> float:
    column, right = locate(soc, SOC_GRID)
    cold, warm = tables.points[core.node], tables.points[core.node + 1]
    a, b, c, d = cold[column], cold[column + 1], warm[column], warm[column + 1]
    return _mix(_weights(core.weight, right), a.ocv_v, b.ocv_v, c.ocv_v, d.ocv_v)


@step
def respond(tables: Tables, at: Operating, rate: float, history: History) -> Response:
    column, right = locate(at.surface_soc, SOC_GRID)
    cold, warm = tables.points[at.core.node], tables.points[at.core.node + 1]
    a, b, c, d = cold[column], cold[column + 1], warm[column], warm[column + 1]
    w = _weights(at.core.weight, right)
    r0 = _mix(w, a.r0, b.r0, c.r0, d.r0)
    k0 = _mix(w, a.k0, b.k0, c.k0, d.k0)
    r_2s = _mix(w, a.r_2s, b.r_2s, c.r_2s, d.r_2s)
    k_2s = _mix(w, a.k_2s, b.k_2s, c.k_2s, d.k_2s)
    r_10s = _mix(w, a.r_10s, b.r_10s, c.r_10s, d.r_10s)
    k_10s = _mix(w, a.k_10s, b.k_10s, c.k_10s, d.k_10s)
    r_50s = _mix(w, a.r_50s, b.r_50s, c.r_50s, d.r_50s)
    r_250s = _mix(w, a.r_250s, b.r_250s, c.r_250s, d.r_250s)
    r_1250s = _mix(w, a.r_1250s, b.r_1250s, c.r_1250s, d.r_1250s)
    polarisation_v = (
        (r_2s * history.rate_2s + k_2s * saturated(history.rate_2s))
        + (r_10s * history.rate_10s + k_10s * saturated(history.rate_10s))
        + (r_50s * history.rate_50s + r_250s * history.rate_250s + r_1250s * history.rate_1250s)
    )
    return Response(
        _mix(w, a.ocv_v, b.ocv_v, c.ocv_v, d.ocv_v),
        _mix(w, a.hysteresis_v, b.hysteresis_v, c.hysteresis_v, d.hysteresis_v),
        r0 * rate + k0 * saturated(rate),
        polarisation_v,
        _mix(w, a.error_v, b.error_v, c.error_v, d.error_v),
        r0 + k0 * saturated(1.0),
        r_2s + k_2s * saturated(1.0),
        r_10s + k_10s * saturated(1.0),
        r_50s,
        r_250s,
        r_1250s,
    )


@step
def terminal_v(
    response: Response,
    rate: float,
    history: History,
    r0_scale: float,
    polarisation_scale: float,
    error_v: float,
) -> float:
    """The voltage of a cell that differs from the model by the last three; 1, 1, 0 if not."""
    return (
        (response.ocv_v + response.hysteresis_v * history.hysteresis)
        + (response.instant_v + (r0_scale - 1.0) * response.r0 * rate)
        + (polarisation_scale * response.polarisation_v + error_v)
    )


@kernel
def voltages_v(
    tables: Tables, soc: Floats, temperature_c: Floats, rate: Floats, histories: Floats
) -> Floats:
    """The model's voltage at each of many instants."""
    voltage_v = np.empty(len(soc))
    for k in range(len(soc)):
        history = load(histories[k])
        at = operating(tables, soc[k], temperature_c[k], history)
        response = respond(tables, at, rate[k], history)
        voltage_v[k] = terminal_v(response, rate[k], history, 1.0, 1.0, 0.0)
    return voltage_v
