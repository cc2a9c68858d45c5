import pytest

from cellgauge.bus.layout import build_layout
from cellgauge.bus.units import parse_unit
from cellgauge.errors import InputError
from tests.bus.dbc_text import SHUNT, bo, decoder_for, row, write_dbc

DBC = (
    SHUNT
    + bo(2, "Cells", row("Cell10", "Cell2", "Cell1", "CellMax"))
    + bo(3, "Board10", row("V1", "V2"))
    + bo(4, "Board9", row("V1", "V2"))
    + bo(5, "Bare", row("Raw1", unit=""))
)


@pytest.mark.parametrize(
    ("table", "names"),
    [
        ('name="Cell#"', "Cell1 Cell2 Cell10"),
        ('name="cells.CELL#"', "Cell1 Cell2 Cell10"),
        ('name="Cell?"', "Cell1 Cell2"),
        ('name="Cell*", exclude=["*Max", "Cell[2-9]"]', "Cell1 Cell10"),
        ('name="Cell#", take=2', "Cell1 Cell2"),
        ('name=["Cell10", "Cell?"]', "Cell10 Cell1 Cell2"),
        ('name="Board9.V#"', "V1 V2"),
        ('name="V#"', "Board9.V1 Board9.V2 Board10.V1 Board10.V2"),
        ('name="Board#.V#", exclude="Board9.V2"', "Board9.V1 Board10.V1 Board10.V2"),
        ('name="Raw#", unit="millivolts"', "Raw1"),
    ],
)
def test_matches_are_taken_in_natural_order(tmp_path, table, names):
    cells = tuple(names.split())
    decoder = decoder_for(write_dbc(tmp_path, DBC), f"cell_voltage={{{table}}}", len(cells))
    assert decoder.layout.cell_names == cells


@pytest.mark.parametrize(
    ("table", "series", "says"),
    [
        ('name="Cel#"', 3, "Did you mean 'Cell#'"),
        ('name="Cell[#"', 3, "no signal in .* matches"),
        ('name="Cell#"', 2, "3 signals match .* Add `exclude` or `take`"),
        ('name="Cell#", take=4', 4, "only 3 signals match"),
        ('name="V#", take=2', 2, "'V1' is in 2 messages .* 'Board9.V#'"),
        ('name="Raw#"', 1, 'has no unit in the DBC.* unit = "mV"'),
        ('name="Current"', 1, "is in 'A'"),
        ('name="Cell#", invalid_raw=70000', 3, "has 16 bits"),
        ('name="Cell#", valid={name="V1", equals=1}', 3, "in the same frame as Cell1"),
        ('name="FILL_IN"', 3, "'cell_voltage.name' is still FILL_IN"),
        ('Name="Cell#"', 3, "Did you mean 'name'"),
    ],
)
def test_a_mismatch_names_the_key_and_the_cure(tmp_path, table, series, says):
    with pytest.raises(InputError, match=says) as raised:
        decoder_for(write_dbc(tmp_path, DBC), f"cell_voltage={{{table}}}", series)
    assert "cell_voltage" in str(raised.value)


@pytest.mark.parametrize(
    ("spellings", "base", "one_is"),
    [
        ("V|v|Volt|VOLTS|[V]|Vdc|V DC|Unit_Volt", "V", 1),
        ("mV|mv|MV|MilliVolt|milli volts|0.001V", "V", 1e-3),
        ("100uV|100 µV|0.1mV|0,1 mV", "V", 1e-4),
        ("A|Amps|AMPs|Ampere|Ampère|Unit_Amper", "A", 1),
        ("mA|milliamps", "A", 1e-3),
        ("C|°C|ºC|℃|degC|Deg. C|DegreeCelcius|Â°C|\ufffdC|¡æ|oC|Unit_DegreCelsi", "°C", 1),
        ("K|Kelvin", "°C", -272.15),
        ("°F|degF", "°C", -155 / 9),
    ],
)
def test_usual_spellings_of_units(spellings, base, one_is):
    for spelling in spellings.split("|"):
        unit = parse_unit(spelling)
        assert unit, spelling
        assert (unit.base, unit.factor + unit.shift) == (base, pytest.approx(one_is))


@pytest.mark.parametrize("spelling", ["", "Ah", "mAh", "VA", "V+1", "%", "kW", "deg", "V/s"])
def test_other_units_are_not_taken_for_them(spelling):
    assert parse_unit(spelling) is None


CELLS = ["M1_C1", "M1_C2", "M1_C3", "M2_C1"]


@pytest.mark.parametrize(
    ("thermistors", "placed", "beside"),
    [
        ("", {}, ()),
        ("T", {}, ((0,), (0,), (0,), (0,))),
        ("M1_T M2_T", {}, ((0,), (0,), (0,), (1,))),
        ("M1_T1 M1_T2 M2_T1", {}, ((0,), (0, 1), (1,), (2,))),
        ("T1 T2 T3 T4", {}, ((0,), (1,), (2,), (3,))),
        ("T1 T2 T3", {"T1": [4], "t[23]": [1], "T3": [2]}, ((1, 2), (2,), (0, 1, 2), (0,))),
    ],
)
def test_thermistors_go_to_the_cells_beside_them(thermistors, placed, beside):
    layout = build_layout("test", CELLS, thermistors.split(), placed)
    assert (layout.modules, layout.thermistors) == ((1, 1, 1, 2), beside)


@pytest.mark.parametrize(
    ("cells", "says"), [('Temp9="1-2"', "Did you mean 'Temp1'"), ('Temp1="2-4"', "names cell 4")]
)
def test_a_wrong_thermistor_map_is_refused(tmp_path, cells, says):
    dbc = write_dbc(tmp_path, DBC + bo(6, "Temps", row("Temp1", unit="degC")))
    with pytest.raises(InputError, match=says):
        decoder_for(
            dbc, f'cell_voltage="Cell#"\ntemperature={{name="Temp#", cells={{{cells}}}}}', 3
        )


def test_boards_with_the_same_names_are_modules_however_they_split_their_messages():
    names = [f"B{board}_{cell}to{cell}.V{cell}" for board in (0, 1) for cell in (1, 2)]
    assert build_layout("test", names, [], {}).modules == (1, 1, 2, 2)
