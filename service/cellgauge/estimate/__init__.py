"""Compiled estimators over arrays of cells."""
