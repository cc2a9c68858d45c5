"""Runs several estimators over the same trials, side by side."""
