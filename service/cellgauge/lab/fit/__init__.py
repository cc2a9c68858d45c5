"""From cycler records to a cell model. See docs/fitting.md.

- `survey`: A cell is full at the end of a constant-voltage charge, or at a rested start within 55
  mV of the highest gentle voltage. The deepest discharge from there is the capacity.
- `run`: Rows are averaged by the second and weighted by how much is new in them, so that hours of
  rest do not outweigh a pulse.
- `solve`: Gauss-Newton finds the OCV, the tables, the dynamics, each file's starting SoC and the
  counter's drift together. Resistances stay non-negative, the OCV rising and the tables smooth.
- `error`: After each step, lasting residuals are fitted as an error at rest and one in proportion
  to load. These weight the next step, so that cold and empty corners cannot spoil the rest. The
  last ones go into the model.

A tester's counter drifts more than a good cell loses, so coulombic efficiency stays near 0.9995
unless the files hold many full cycles.
"""
