"""Destinations for snapshots, one to a file."""
