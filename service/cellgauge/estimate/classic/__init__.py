"""The published methods, as baselines for the default estimator. See docs/methods.md.

Each filter here is written as its paper gives it, with that paper's equation numbers, so that a
comparison tests the paper and not our reading of it. That is why `ekf`, `identify` and
`time_constant` have their own Kalman updates.
"""
