"""Strings in parallel: a signal map and a gauge for each, and the pack that they make."""
