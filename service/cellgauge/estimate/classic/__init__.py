"""The published methods, as baselines for the default estimator. See docs/methods.md."""
