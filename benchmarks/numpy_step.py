"""Equations (2) to (24) of docs/estimator.md, in plain numpy with dense matrices.

It is the peer in benchmarks/step.py and the compiled step's oracle in the tests, so it follows the
page and shares no arithmetic with the kernels. It takes over cells that are running, and knows
nothing of starts, silences or rivals.
"""

import numpy as np

from cellgauge.cell.circuit import SOC_GRID, TEMPERATURE_GRID_C
from cellgauge.estimate.joint.state import STATES, At, Filter, columns, entry
from cellgauge.estimate.joint.tuning import BYPASS_WALK_PER_HOUR, ERROR_SPAN_S, Tuning
from cellgauge.ticks import Ticks

DELTA = 1 / 3600
A = -np.expm1(-1 / np.array([2, 10, 50, 250, 1250, 150]))  # the branches, and last the heat
Z, F, B, P = range(4)
ALL = np.arange(STATES)
BESIDE = "r0_scale", "r0_covariance", "tau_shift", "tau_covariance"  # what (23) and (24) learn


def place(values, grid):
    position = np.clip((values - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1 - 1e-9)
    node = position.astype(int)
    return node, position - node


def along(table, node, weight):
    return table[:, node] + weight * (table[:, node + 1] - table[:, node])


def look_up(table, soc, core):
    (row, up), (column, right) = core, place(soc, SOC_GRID)
    node = row * len(SOC_GRID) + column
    cold, warm = along(table, node, right), along(table, node + len(SOC_GRID), right)
    return cold + up * (warm - cold)


def s(x):
    return x / (1 + np.abs(x))


class NumpyStep:
    """`x` is [cell, state] and `p` [cell, state, state]. `cell` holds the other rows by name."""

    def __init__(self, f: Filter):
        string, rows, self.tables = f.string[0], columns(f), f.tables
        self.points = f.tables.points.view(float).reshape(f.tables.points.size, -1).T
        self.isotherms = f.tables.isotherms.view(float).reshape(len(TEMPERATURE_GRID_C), -1).T
        self.tuning, self.sigma_v = Tuning(*string["tuning"].tolist()), string["voltage_sigma_v"]
        self.cell, self.x = dict(zip(At._fields, rows, strict=False)), rows[:STATES].T.copy()
        self.p = rows[[[entry(i, j) for i in ALL] for j in ALL]].transpose(2, 0, 1).copy()
        self.lags = np.append(string["history"][:6], string["twice_10s"])  # all that (2) steps
        self.offset, self.count_noise = string["offset"], string["count_noise"]
        self.idle = np.array([string["lowest_idle_rate"], string["highest_idle_rate"]])
        self.bypassed = self.cell["bypassed"].any()

    def step(self, ticks: Ticks, t: int):
        """Return each cell's SoC, its own sigma, and its capacity."""
        per_ah, measured = 1 / self.tables.capacity_ah, not np.isnan(ticks.current_a[t])
        u, bleed = np.nan_to_num(ticks.current_a[t]) * per_ah, ticks.bleed_a[t] * per_ah
        v_q = (ticks.count_sigma_as[t] * per_ah * DELTA) ** 2
        self.count_noise += A[2] * (v_q - self.count_noise)
        self.count_noise = max(self.count_noise, v_q / 2)
        n = self.count_noise / (self.count_noise + (0.5 * DELTA) ** 2)

        # (2)
        i, before = measured * (u - self.offset), self.lags.copy()
        self.lags[:6] += A * (np.array([i] * 5 + [i**2]) - before[:6])
        self.lags[6] += A[1] * ((before[1] + self.lags[1]) / 2 - before[6])

        self.predict(measured * (u - self.x[:, B]), 1 - measured, bleed, v_q)
        fade = self.x[:, F].copy()
        known = ~np.isnan(ticks.temperature_c[t])
        self.cell["temperature_c"][known] = ticks.temperature_c[t, known]
        if len(c := np.flatnonzero(~np.isnan(ticks.voltage_v[t]))):
            phase = ticks.phase[t, c]
            lags = before[:, None] + phase * (self.lags - before)[:, None]
            z = self.x[c, Z] - (1 - phase) * i * DELTA
            paired = ticks.paired_a[t, c] * per_ah - bleed[c] - self.x[c, B]
            sigma_u, time_s = ticks.paired_sigma_a[t, c] * per_ah, ticks.time_s[t]
            self.correct(c, ticks.voltage_v[t, c], z, lags, paired, sigma_u, time_s, n)

        # (20)
        self.impose(Z, np.minimum(self.x[:, Z], 1.005))
        least = np.where(self.x[:, Z] > 0.95, np.clip(fade, 0.4, 0.88), 0.4)
        self.x[:, Z], self.x[:, F] = np.maximum(self.x[:, Z], -0.1), self.x[:, F].clip(least, 4)
        self.pool(measured)
        capacity_ah = self.tables.capacity_ah / self.x[:, F]
        return np.minimum(self.x[:, Z], 1.005), np.sqrt(self.p[:, Z, Z]), capacity_ah

    def predict(self, i, unseen, bleed, v_q):
        k, cell, x = self.tuning, self.cell, self.x
        q = (np.where(i > 0, self.tables.efficiency, 1) * i - bleed) * DELTA

        # (7)
        v0, held = cell["rest_variance"], cell["held_variance"]
        kappa = 1 - np.abs(q) / cell["error_span"] - 1 / ERROR_SPAN_S
        kappa /= np.maximum(1, np.sqrt(held / v0) / k.error_slack)
        q0 = np.maximum((1 - kappa**2) * v0, v0 - kappa**2 * held)
        cell["held_variance"] = kappa**2 * held + q0

        # (8) and (9)
        f = np.tile(np.diag([1, 1, 1, 1, 1, *(1 - A[2:5])]), (len(x), 1, 1))
        f[:, 4, 4], f[:, Z, B] = kappa, -(1 - unseen) * x[:, F] * DELTA
        f[:, Z, F] = (not self.bypassed) * q / (1 + self.count_noise / (3 * DELTA) ** 2)
        x[:, Z] += x[:, F] * q
        x[:, 4:] *= f[:, ALL[4:], ALL[4:]]
        self.p = f @ self.p @ f.transpose(0, 2, 1)

        # (10)
        noise, cycles, h_b = np.empty_like(x), np.abs(q) / 2, cell["by_offset"]
        noise[:, Z] = k.soc_walk_per_hour**2 * DELTA + 120 * (unseen * DELTA) ** 2 + v_q
        noise[:, F] = k.capacity_walk_per_cycle**2 * cycles
        walk = BYPASS_WALK_PER_HOUR if self.bypassed else k.offset_walk_per_hour
        noise[:, B], noise[:, P] = walk**2 * DELTA, k.polarisation_walk_per_cycle**2 * cycles
        loaded_v = np.outer(cell["load_sigma_v"], (k.error_50s, 0, 0))
        noise[:, 4], noise[:, 5:] = q0, 2 * A[2:5] * (loaded_v + unseen * cell["r0"][:, None]) ** 2
        bypass_v = 0.3 * (self.offset - x[:, B]) * h_b
        noise[:, 7] += 2 * A[4] * (bypass_v**2 + (k.untested_1250s * cell["untested_v"]) ** 2)
        self.p[:, ALL, ALL] += noise

        # (3) and (11)
        per_soc = 2 / self.tables.hysteresis_span
        h = cell["hysteresis"] + per_soc * i * DELTA
        dh = cell["hysteresis_range"] + per_soc * unseen * DELTA
        low, high = ends = np.clip([h - dh, h + dh], -1, 1)
        least = np.minimum(high, 1 - per_soc * (1 - x[:, Z]))
        most = np.maximum(low, per_soc * x[:, Z] - 1)
        low, high = np.where(self.p[:, Z, Z] < 0.03**2, np.clip(ends, least, most), ends)
        cell["hysteresis"], cell["hysteresis_range"] = (high + low) / 2, (high - low) / 2

    def correct(self, c, v, z, lags, paired, sigma_u, time_s, n):
        """Take in the readings of the cells `c`. `paired` is NaN without a current."""
        k, x, p, load_error = self.tuning, self.x[c], self.p[c], self.tables.load_error
        cell, blind = {name: row[c] for name, row in self.cell.items()}, np.isnan(paired)
        i, g = np.where(blind, 0, paired), time_s - cell["seen_s"]
        rho, theta = cell["r0_scale"], cell["tau_shift"]

        # (4)
        heating_c = along(self.isotherms[:1], *place(cell["temperature_c"], TEMPERATURE_GRID_C))[0]
        core = place(cell["temperature_c"] + heating_c * self.lags[5], TEMPERATURE_GRID_C)
        isotherm = along(self.isotherms, *core)
        resized = np.where(cell["held_ageing"] > 0, x[:, F], 1)
        zs = z + resized * (isotherm[1:5] * lags[1:5]).sum(axis=0)

        # (5)
        point = look_up(self.points, zs, core)
        (ocv, hysteresis_v, error_v), r, bent = point[:3], point[3:9], point[9:]
        v_0 = r[0] * i + bent[0] * s(i)
        v_p = (r[1:] * lags[:5]).sum(axis=0) + (bent[1:] * s(lags[:2])).sum(axis=0)
        r_0, r_2, r_10 = r[:3] + bent / 2
        r_s = r_0 + r_2 + r_10 + r[3] + r[4]

        # (6) and (12)
        y = v - (ocv + hysteresis_v * cell["hysteresis"] + v_0 + (1 + x[:, P]) * v_p)
        v_theta, m = r_10 * (lags[6] - lags[1]), np.minimum(cell["r0_covariance"] / 8, 1)
        nu = y - (rho - 1) * r_0 * i - theta * v_theta - x[:, P] * m * v_0
        nu -= (self.offset - x[:, B]) * (r_s - r_0) + x[:, 4:].sum(axis=1)

        # (13)
        d = np.minimum(k.slope_sigmas * np.sqrt(p[:, Z, Z]), 0.8 * np.minimum(zs, 1 - zs))
        d = np.maximum(d, k.slope_floor)
        above, below = (look_up(self.points[:1], zs + way, core)[0] for way in (d, -d))
        rise, bend, h = (above - below) / 2, (above + below) / 2 - ocv, np.ones_like(x)
        high = y - (rho - 1) * r_0 * i > max(0.1, 6.5 * self.sigma_v)
        knee = high * np.minimum(bend, 0)
        rise, bend = rise + knee, bend - knee
        h[:, Z], h[:, F], h[:, P] = rise / d, 0, v_p + m * v_0
        h[:, B] = -(r_s + (rho - 1) * r_0) * ~blind

        # (14)
        higher_v, slope = look_up(self.points[2:3], zs + y / 3, core)[0], np.abs(h[:, Z])
        epsilon = np.where(high, np.minimum(error_v, higher_v), error_v)
        v_u = r_s * np.maximum(lags[3] - isotherm[5], 0)
        aged = (k.ageing_error * (x[:, F] - 1)) ** 2
        aged += k.resistance_error**2 * np.minimum((rho - 1) ** 2 + x[:, P] ** 2, 1)
        aged = np.where(cell["held_ageing"] > 0, cell["held_ageing"], aged)
        v0 = (
            self.sigma_v**2
            + k.error_floor_v**2
            + np.minimum(k.error_scale * epsilon, 0.04 + k.error_horizontal * slope) ** 2
            + (k.hysteresis_sigma * cell["hysteresis_range"] * hysteresis_v) ** 2
            + aged * (4 * zs * (1 - zs) * slope) ** 2
            + (k.bend_error * bend) ** 2
            + (k.chord_error * rise) ** 2
            + (k.untested_error * v_u) ** 2
        )
        span = np.sqrt(v0) / (k.error_slope_v + k.error_slope_share * slope)
        self.keep(c, rest_variance=v0, error_span=span, by_offset=h[:, B], r0=r_0, untested_v=v_u)
        rho_1, v_p1 = np.maximum(rho, 1), np.maximum(1 + x[:, P], 1) * v_p
        loaded_v = v_p1 + rho_1 * r_0 * lags[1] + h[:, Z] * (zs - x[:, Z])
        self.keep(c, load_sigma_v=load_error * np.abs(loaded_v))

        # (15)
        quick = k.white_error**2 * v0 + 10 * n * (r_s * sigma_u) ** 2
        quick += (k.white_load_error * load_error * (rho_1 * np.abs(v_0) + np.abs(v_p1))) ** 2
        noise = self.sigma_v**2 + (r_0 * np.where(blind, 1, sigma_u)) ** 2
        noise += quick / np.minimum(g, 10)

        # (16) to (19)
        ph = (p @ h[:, :, None])[:, :, 0]
        variance = (h * ph).sum(axis=1) + noise
        gain = ph / np.maximum(variance, (nu / 5) ** 4 / variance)[:, None]
        self.x[c], self.p[c] = x + gain * nu[:, None], p - gain[:, :, None] * ph[:, None, :]

        d_i, d_y = paired - cell["seen_rate"], y - cell["seen_fast_v"]
        d_theta, sigma_d = v_theta - cell["seen_tau_v"], sigma_u + cell["seen_rate_sigma"]
        due = (5 * n <= g) & (g <= 45) & ~np.isnan(d_i) & ~self.bypassed
        self.learn(c[due], *np.array([d_y, d_i, d_theta, sigma_d, r_0])[:, due])
        self.keep(c, seen_s=time_s, seen_rate=paired, seen_rate_sigma=sigma_u)
        self.keep(c, seen_fast_v=y, seen_tau_v=v_theta)

    def learn(self, c, d_y, d_i, d_theta, sigma_d, r_0):
        rho, p_rho, theta, p_theta = (self.cell[name][c] for name in BESIDE)
        r = d_y - (rho - 1) * r_0 * d_i - theta * d_theta  # (22)

        # (23)
        excited, most = np.abs(d_i) > np.maximum(0.1, 2 * sigma_d), rho * np.abs(d_i)
        gain = excited * p_rho * d_i / (0.995 + d_i**2 * p_rho)
        rho = np.clip(rho + gain * np.clip(r / r_0, -most, most), 0.2, 10)
        p_rho *= (1 - gain * d_i) / np.where(excited, 0.995, 1)

        # (24)
        w = self.sigma_v**2 + (0.2 * r_0 * (np.abs(d_i) + sigma_d)) ** 2
        gain = p_theta * d_theta / (w + d_theta**2 * p_theta)
        theta = np.clip(theta + gain * r, -0.7, 0.7)
        p_theta *= 1 - gain * d_theta
        p_theta += (0.03**2 * d_theta) ** 2 / (w + 0.03**2 * d_theta**2)
        self.keep(c, r0_scale=rho, r0_covariance=p_rho, tau_shift=theta, tau_covariance=p_theta)

    def pool(self, measured):
        """(21)"""
        i_2, i_10, twice = self.lags[[0, 1, 6]]
        idle = i_10 + self.offset
        change = max(abs(i_2 - i_10) + abs(i_10 - twice), self.lags[3] - i_10)
        if measured and abs(idle) < 0.06 and change < 0.002:
            low, high = self.idle + (idle - self.idle) / 7200
            self.idle = np.array([np.fmin(low, idle), np.fmax(high, idle)])
        offset, (low, high) = self.x[:, B].mean(), self.idle
        if not self.bypassed:
            possible = min(low, 0) - 0.002, max(high, 0) + 0.002
            low, high = (-0.06, 0.06) if np.isnan(low) else possible
            offset = self.offset = min(max(offset, low), high)
        self.impose(B, offset)

    def impose(self, j, value):
        """(20)"""
        self.x += self.p[:, j] * ((value - self.x[:, j]) / self.p[:, j, j])[:, None]

    def keep(self, c, **rows):
        for name, values in rows.items():
            self.cell[name][c] = values
