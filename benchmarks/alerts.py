"""How soon each fault is found in simulated packs, and how often healthy ones raise an alert.

python -m benchmarks.alerts [RUNS [HOURS]]
"""

import sys
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from benchmarks.particles import CAPACITY_AH, fitted_model
from benchmarks.vehicle import BLEED_OHM, Build, Vehicle
from cellgauge.cell.library import load_cell
from cellgauge.gauge import Gauge

NORMAL = Build()
_HOURS_PER_PACK = 20
_WATCHED_AFTER_S = 1800  # for a second alert from the same cause


class Outcome(NamedTuple):
    delay_s: float  # infinite if the fault was missed
    others: list  # alerts besides the right one


def gauge_for(vehicle, generic=False, **options):
    build = vehicle.build
    model = load_cell(f"generic-{build.chemistry}") if generic else fitted_model()
    bleed_ohm = BLEED_OHM if build.balancer == "mapped" else None
    options = {"every_s": 3600.0, **options}
    return Gauge(vehicle.layout, model, capacity_ah=CAPACITY_AH, bleed_ohm=bleed_ohm, **options)


def changes(gauge, batches):
    """Every alert that is raised or cleared."""
    snapshots = chain(chain.from_iterable(map(gauge.feed, batches)), gauge.finish())
    return [alert for snapshot in snapshots for alert in snapshot.alert_changes]


def lasting(batches, duration_s):
    """The batches that begin within so many seconds of readings."""
    for batch in batches:
        yield batch
        duration_s -= batch.time_s[-1] - batch.time_s[0]
        if duration_s <= 0:
            return


# Each fault lives out a vehicle's batches, and notes in `span` its start and its deadline.


def leak(vehicle, cell, span):
    """C/200, which begins at any time of a day's use."""
    yield from lasting(days := vehicle.days(parks=False), vehicle.random.uniform(0, 4) * 3600)
    vehicle.cells["leak_a"][cell] = CAPACITY_AH / 200
    span += [vehicle.time_s, vehicle.time_s + 4 * 3600]
    yield from lasting(days, 4 * 3600)


def resistance(vehicle, cell, span):
    """30 % more, which in every other run appears in mid-drive."""
    if vehicle.random.random() < 0.5:
        yield from vehicle.drive(600)
    vehicle.cells["resistance"][cell] *= 1.3
    span += [vehicle.time_s, vehicle.time_s + 600]
    yield from vehicle.drive(1200)


def capacity(vehicle, cell, span):
    """10 % less from the start. The first cycle begins part-way down."""
    vehicle.shrink(cell, 0.9)
    span += [0, np.inf]  # the run ends at the deadline
    for _ in range(2):
        yield from chain(vehicle.drive(), vehicle.rest(600))
        yield from vehicle.charge()


def sense_wire(vehicle, cell, span):
    """The wire above the cell breaks, at rest or under load, in one of four ways."""
    random = vehicle.random
    go = vehicle.drive if random.random() < 0.5 else vehicle.rest
    yield from go(random.integers(60, 600))
    way, shift_v = random.integers(4), random.choice([-1, 1]) * random.uniform(0.2, 1.0)

    def tamper(voltage_v):
        pair = voltage_v[:, cell : cell + 2]
        since_s = vehicle.time_s - span[0] + np.arange(len(pair))[:, None]
        signs = np.array([1, -1])[: pair.shape[1]]
        if way == 0:  # the input floats to one rail
            pair[:] = np.array([0.0, 6.5])[: pair.shape[1]]
        elif way == 1:  # the board flags both readings
            pair[:] = np.nan
        else:  # it settles between its neighbours, at once or through its filter
            size_v = shift_v if pair.shape[1] == 2 else -1.0 - abs(shift_v)
            pair += signs * size_v * (1.0 if way == 2 else -np.expm1(-(since_s + 1) / 2.0))
        return voltage_v

    vehicle.tamper = tamper
    span += [vehicle.time_s, vehicle.time_s + 10]
    yield from go(600)


FAULTS = {
    "self_discharge": leak,
    "high_resistance": resistance,
    "low_capacity": capacity,
    "sensor_fault": sense_wire,
}


def _balanced(build, seed):
    """Every other pack has a balancer, whose flags are mapped."""
    return replace(build, balancer="mapped") if seed % 2 and build.balancer == "none" else build


def trial(kind, seed, build=NORMAL, generic=False):
    vehicle, span = Vehicle(seed, _balanced(build, seed)), []
    cell = int(vehicle.random.integers(build.series))
    gauge, alerts, found = gauge_for(vehicle, generic, every_s=600.0), [], None
    for batch in chain(FAULTS[kind](vehicle, cell, span), [None]):
        for snapshot in gauge.feed(batch) if batch else gauge.finish():
            alerts += snapshot.alert_changes
        found = next((a for a in alerts if (a.kind, a.cell) == (kind, cell + 1)), None)
        if found and vehicle.time_s > found.time_s + _WATCHED_AFTER_S:
            break
    in_time = found and span and span[0] <= found.time_s <= span[1]
    others = [alert for alert in alerts if alert is not found]
    return Outcome(found.time_s - span[0] if in_time else np.inf, others)


def false_alerts(hours, build=NORMAL, generic=False, first_seed=0):
    """Hours count only while the vehicle is switched on."""
    alerts = []
    for k in range(0, hours, _HOURS_PER_PACK):
        seed = first_seed + k // _HOURS_PER_PACK
        vehicle = Vehicle(seed, _balanced(build, seed))
        batches = lasting(vehicle.days(), min(_HOURS_PER_PACK, hours - k) * 3600)
        alerts += [alert for alert in changes(gauge_for(vehicle, generic), batches) if alert.active]
    return alerts


HARDER = {
    "generic model": (NORMAL, True),
    "a reading every 5 s": (replace(NORMAL, period_s=5), False),
    "balancer not mapped": (replace(NORMAL, balancer="hidden"), False),
    "6 cells": (replace(NORMAL, series=6), False),
    "LFP, generic model": (replace(NORMAL, chemistry="lfp"), True),
}


def report(name, runs, hours, build=NORMAL, generic=False, first_seed=2000):
    """Seeds from 2000 were never tuned on."""
    print(name)
    for kind in FAULTS if runs else ():
        outcomes = [trial(kind, first_seed + k, build, generic) for k in range(runs)]
        delays_s = [o.delay_s for o in outcomes if np.isfinite(o.delay_s)] or [np.nan]
        others = [alert for outcome in outcomes for alert in outcome.others]
        print(
            f"  {kind:16} {np.isfinite(delays_s).sum():3} of {runs} in time, "
            f"median {np.median(delays_s):.0f} s, longest {max(delays_s):.0f} s, "
            f"{len(others)} other alerts {sorted({alert.kind for alert in others}) or ''}"
        )
    alerts = false_alerts(hours, build, generic, first_seed)
    print(f"  {'healthy':16} {len(alerts):3} alerts in {hours} h", flush=True)
    for alert in alerts[:5]:
        print(f"    {alert.time_s:.0f} s: {alert.message}")


def main(runs=100, hours=1000):
    report("normal", runs, hours)
    for name, (build, generic) in HARDER.items():
        report(name, runs // 10, hours // 25, build, generic)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
