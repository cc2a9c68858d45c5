"""The default estimator's step again, in vectorised numpy with dense matrices.

It is the peer in benchmarks/step.py and a second opinion in the tests. It takes over a filter that
is running, with a current and a reading for every cell in every tick, no hysteresis left open
and no long charge.
"""

import numpy as np

from cellgauge.cell.circuit import SOC_GRID, TEMPERATURE_GRID_C
from cellgauge.cell.history import HEAT_TIME_CONSTANT_S, TIME_CONSTANTS_S
from cellgauge.estimate.joint.state import STATES, At, Filter, columns, entry
from cellgauge.ticks import Ticks

HOUR = 3600.0
SHARES = -np.expm1(-1 / np.array([*TIME_CONSTANTS_S, HEAT_TIME_CONSTANT_S]))
SOC, FADE, OFFSET, POLARISATION = At[:4]
DIAGONAL = np.arange(STATES)


def place(values, grid):
    position = np.clip((values - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1 - 1e-9)
    node = position.astype(int)
    return node, (position - node)[:, None]


def along(table, node, weight):
    return table[node] + weight * (table[node + 1] - table[node])


def saturated(rate):
    return rate / (1 + np.abs(rate))


class NumpyStep:
    def __init__(self, f: Filter):
        self.f, self.tuning, self.tables = f, f.tuning, f.tables
        self.points = f.tables.points.view(float).reshape(f.tables.points.size, -1)
        self.isotherms = f.tables.isotherms.view(float).reshape(len(TEMPERATURE_GRID_C), -1)
        rows = columns(f)
        self.cell, self.x = dict(zip(At._fields, rows, strict=False)), rows[:STATES].T.copy()
        self.p = rows[[[entry(i, j) for i in DIAGONAL] for j in DIAGONAL]].transpose(2, 0, 1).copy()
        string = f.string[0]
        self.history, self.twice_10s = string["history"].copy(), string["twice_10s"]
        self.offset = string["offset"]

    def step(self, ticks: Ticks, t: int):
        per_ah, phase = 1 / self.tables.capacity_ah, ticks.phase[t]
        rate = ticks.current_a[t] * per_ah - self.offset
        before, twice_before = self.history.copy(), self.twice_10s
        after = self.history
        after[:6] += SHARES * (np.array([rate] * 5 + [rate**2]) - after[:6])
        after[6] = np.clip(after[6] + 2 * rate / HOUR / self.tables.hysteresis_span, -1, 1)
        self.twice_10s += SHARES[1] * ((before[1] + after[1]) / 2 - twice_before)
        self.count(rate)

        branches = before[:5] + phase[:, None] * (after[:5] - before[:5])
        by_tau = twice_before + phase * (self.twice_10s - twice_before) - branches[:, 1]
        soc = self.x[:, SOC] - (1 - phase) * rate / HOUR
        paired = ticks.paired_a[t] * per_ah - self.offset, ticks.paired_sigma_a[t] * per_ah
        self.read(ticks.voltage_v[t], ticks.temperature_c[t], soc, *paired, branches, by_tau)

        self.offset = self.x[:, OFFSET].mean()
        shift = (self.offset - self.x[:, OFFSET]) / self.p[:, OFFSET, OFFSET]
        self.x += self.p[:, OFFSET] * shift[:, None]
        return self.x[:, SOC], np.sqrt(self.p[:, SOC, SOC]), 1 / (per_ah * self.x[:, FADE])

    def count(self, rate):
        tuning, cell, x = self.tuning, self.cell, self.x
        moved = rate * (self.tables.efficiency if rate > 0 else 1) / HOUR
        cycles, rest = abs(moved) / 2, cell["rest_variance"]
        kept = 1 - abs(moved) / tuning.error_span_soc - 1 / tuning.error_span_s
        kept *= np.minimum(1, tuning.error_slack * np.sqrt(rest / cell["held_variance"]))
        held = kept**2 * cell["held_variance"]
        renewed = np.maximum((1 - kept**2) * rest, rest - held)
        cell["held_variance"] = held + renewed

        f = np.tile(np.diag([1, 1, 1, 1, 1, *(1 - SHARES[2:5])]), (len(x), 1, 1))
        f[:, 4, 4], f[:, SOC, FADE], f[:, SOC, OFFSET] = kept, moved, -x[:, FADE] / HOUR
        x[:, SOC] += moved * x[:, FADE]
        x[:, 4:] *= f[:, DIAGONAL[4:], DIAGONAL[4:]]
        q = np.empty_like(x)
        q[:, :4] = (
            tuning.soc_walk_per_hour**2 / HOUR + tuning.soc_walk_per_cycle**2 * cycles,
            tuning.capacity_walk_per_cycle**2 * cycles,
            tuning.offset_walk_per_hour**2 / HOUR,
            tuning.polarisation_walk_per_cycle**2 * cycles,
        )
        scales = tuning.error_50s, tuning.error_250s, tuning.error_1250s
        q[:, 4], q[:, 5:] = renewed, 2 * SHARES[2:5] * np.outer(cell["load_sigma_v"], scales) ** 2
        self.p = f @ self.p @ f.transpose(0, 2, 1)
        self.p[:, DIAGONAL, DIAGONAL] += q

    def look_up(self, table, soc, core):
        (row, up), (column, right) = core, place(soc, SOC_GRID)
        node = row * len(SOC_GRID) + column
        cold, warm = along(table, node, right), along(table, node + len(SOC_GRID), right)
        return cold + up * (warm - cold)

    def read(self, voltage_v, temperature_c, soc, rate, rate_sigma, branches, by_tau):
        tuning, cell, x, p = self.tuning, self.cell, self.x, self.p
        heating_c = along(self.isotherms, *place(temperature_c, TEMPERATURE_GRID_C))[:, 0]
        core = place(temperature_c + heating_c * self.history[5], TEMPERATURE_GRID_C)
        surface = soc + (along(self.isotherms, *core)[:, 1:5] * branches[:, 1:]).sum(axis=1)
        point = self.look_up(self.points, surface, core)
        (ocv_v, hysteresis_v, error_v, r0), r, k = point.T[:4], point[:, 4:9], point[:, 9:]
        instant_v, r0 = r0 * rate + k[:, 0] * saturated(rate), r0 + k[:, 0] / 2
        branch_v = (r * branches).sum(axis=1) + (k[:, 1:] * saturated(branches[:, :2])).sum(axis=1)

        inside = 0.8 * np.minimum(surface, 1 - surface)
        reach = np.minimum(tuning.slope_sigmas * np.sqrt(p[:, SOC, SOC]), inside)
        reach = np.maximum(reach, tuning.slope_floor)
        above_v, below_v = (
            self.look_up(self.points[:, :1], surface + way, core)[:, 0] for way in (reach, -reach)
        )
        errors_v, load_error = x[:, 4:].sum(axis=1), self.tables.load_error
        rest = (
            self.f.voltage_sigma_v**2
            + tuning.error_floor_v**2
            + (tuning.error_scale * error_v) ** 2
            + (tuning.ageing_error_v * (x[:, FADE] - 1)) ** 2
            + (tuning.seen_error * errors_v) ** 2
            + (tuning.bend_error * ((above_v + below_v) / 2 - ocv_v)) ** 2
            + (tuning.chord_error * (above_v - below_v) / 2) ** 2
        )
        swing_v = tuning.white_load_error * load_error * (np.abs(instant_v) + np.abs(branch_v))
        noise = self.f.voltage_sigma_v**2 + swing_v**2 + (r0 * rate_sigma) ** 2
        tau_v = (r[:, 1] + k[:, 2] / 2) * by_tau
        plain_v = ocv_v + hysteresis_v * self.history[6] + instant_v
        fast_v = voltage_v - plain_v - (1 + x[:, POLARISATION]) * branch_v
        innovation_v = fast_v - errors_v - tau_v * cell["tau_shift"]
        innovation_v -= (cell["r0_scale"] - 1) * r0 * rate

        h = np.ones_like(x)
        h[:, SOC], h[:, FADE] = (above_v - below_v) / (2 * reach), 0
        h[:, OFFSET], h[:, POLARISATION] = -r0, branch_v
        ph = (p @ h[:, :, None])[:, :, 0]
        variance = (ph * h).sum(axis=1) + noise + tuning.white_error**2 * rest
        gain = ph / np.maximum(variance, (innovation_v / tuning.outlier_sigmas) ** 2)[:, None]
        x += gain * innovation_v[:, None]
        p -= gain[:, :, None] * ph[:, None, :]
        cell["rest_variance"] = rest
        cell["load_sigma_v"] = load_error * np.abs(branch_v + r0 * branches[:, 1])
        self.learn(fast_v, tau_v, r0, rate, rate_sigma)

    def learn(self, fast_v, tau_v, r0, rate, rate_sigma):
        tuning, cell = self.tuning, self.cell
        step, phi = rate - cell["seen_rate"], tau_v - cell["seen_tau_v"]
        residual_v = fast_v - cell["seen_fast_v"] - (cell["r0_scale"] - 1) * r0 * step
        residual_v -= cell["tau_shift"] * phi
        doubt, covariance = rate_sigma + cell["seen_rate_sigma"], cell["r0_covariance"]
        excited = np.abs(step) > np.maximum(tuning.dead_zone, 2 * doubt)
        gain = excited * covariance * step / (tuning.forgetting + step**2 * covariance)
        largest = cell["r0_scale"] * np.abs(step)
        cell["r0_scale"] += gain * np.clip(residual_v / r0, -largest, largest)
        covariance *= (1 - gain * step) / np.where(excited, tuning.forgetting, 1)

        noise = self.f.voltage_sigma_v**2 + (0.2 * r0 * (np.abs(step) + doubt)) ** 2
        covariance, desired = cell["tau_covariance"], tuning.time_constant_sigma**2
        gain = covariance * phi / (noise + phi**2 * covariance)
        cell["tau_shift"] = np.clip(cell["tau_shift"] + gain * residual_v, -0.7, 0.7)
        covariance += (desired * phi) ** 2 / (noise + phi**2 * desired) - gain * phi * covariance
        cell.update(
            seen_fast_v=fast_v, seen_tau_v=tau_v, seen_rate=rate, seen_rate_sigma=rate_sigma
        )
