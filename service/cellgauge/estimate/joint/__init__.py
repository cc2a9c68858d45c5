"""The default estimator: one EKF per cell, joint in SoC, capacity and the errors that hide them."""
