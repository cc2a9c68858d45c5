"""The published methods, as baselines for the default estimator. See docs/methods.md.

Each filter here is written as its paper gives it, with that paper's equation numbers, so that a
comparison tests the paper and not our reading of it. That is why `ekf`, `identify` and
`time_constant` have their own Kalman updates.

The circuit has up to two RC branches and no hysteresis, and its parameters follow SoC and
temperature. The settings combine freely.

- `coulomb` counts from the first voltage, and never corrects `initial_soc`.
- `ukf` uses a spline, because a table's corners upset its close sigma points.
- With `loose` noise the SoC follows the voltage. With `fixed` noise a far-off guess lasts about an
  hour, and longer on LFP.

Each `health` learns different things:

- `klintberg` learns R0, the fast branch and capacity. It needs steps over 0.2C, a reading each
  second, and 15-minute rests that are 20 % apart. It takes the branches to stand still across a
  step, which at 1 Hz biases R0 by a few per cent and the time constant by more.
- `ekf` learns R0 and capacity after a start from rest.
- `window-ls` learns capacity from a discharge from 80 to 40 %.
- `joint-ls` learns R0, capacity and SoC from the same, if the current varies.
"""
