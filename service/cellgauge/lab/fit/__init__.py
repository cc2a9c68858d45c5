"""From cycler records to a cell model. See docs/fitting.md."""
