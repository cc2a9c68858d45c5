"""Which cell a figure may name. It never names one that the readings do not single out."""

from cellgauge.measurement import Layout

_SMALL_PACK = 4  # cells, which all lie beside a thermistor that they share


def number(layout: Layout, cell: int) -> int | None:
    """From an index, where -1 is no cell."""
    return None if cell < 0 or layout.roles else cell + 1


def cell_beside(layout: Layout, thermistor: int) -> int:
    """The first cell at a thermistor, or -1 if that is the whole pack's or no cell's."""
    cells = [c for c, own in enumerate(layout.thermistors) if thermistor in own]
    everywhere = len(cells) == layout.series > _SMALL_PACK
    return cells[0] if cells and not (everywhere or layout.roles) else -1
