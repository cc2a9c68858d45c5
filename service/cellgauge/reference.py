"""Where the reference pack's DBC and pack.toml are: in the wheel, or else in the checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_FOLDER = _PACKAGE / "dbc" if (_PACKAGE / "dbc").is_dir() else _PACKAGE.parents[1] / "dbc"

REFERENCE_DBC = _FOLDER / "reference.dbc"
REFERENCE_CONFIG = _FOLDER / "pack.toml"
