"""Neware's and BioLogic's own files, as columns under the names that their text exports use."""

import io
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cellgauge.errors import InputError, require_extra

Vectors = dict[str, Any]

_NEWARE_COLUMNS = "Current(mA) Charge_Capacity(mAh) Discharge_Capacity(mAh) Status Step"


def native_vectors(raw: bytes, limit_mb: int) -> Vectors | None:
    """None if the file is of another kind."""
    if raw.startswith(b"BIO-LOGIC MODULAR FILE"):
        require_extra("biologic", "galvani")
        return _guarded("BioLogic .mpr", lambda: _biologic(raw))
    if raw.startswith(b"NEWARE") and b"\0" in raw[:64]:
        suffix = ".nda"
    elif _is_ndax(raw, limit_mb):
        suffix = ".ndax"
    else:
        return None
    require_extra("neware", "NewareNDA")
    return _guarded(f"Neware {suffix}", lambda: _neware(raw, suffix))


def _guarded(kind: str, read: Callable[[], Vectors]) -> Vectors:
    try:
        return read()
    except Exception as error:  # the formats are unpublished, and their readers fail in many ways
        raise InputError(
            f"cannot read this {kind} file ({str(error)[:200] or type(error).__name__}). It is cut "
            "short or of a newer version. Export it from the tester as CSV, text or xlsx."
        ) from None


def _is_ndax(raw: bytes, limit_mb: int) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "data.ndc" in archive.namelist():
            if sum(member.file_size for member in archive.infolist()) > limit_mb * 2**20:
                raise InputError(f"over the {limit_mb} MB limit once unpacked. Export a part.")
            return True
    return False


def _neware(raw: bytes, suffix: str) -> Vectors:
    import NewareNDA

    with tempfile.TemporaryDirectory() as folder:  # it reads only files, and goes by their names
        path = Path(folder, f"test{suffix}")
        path.write_bytes(raw)
        frame = NewareNDA.read(str(path), software_cycle_number=False, log_level="CRITICAL")
    time_s = frame["Time"].to_numpy(float)
    intervals_s = np.diff(time_s, prepend=0.0)
    if (intervals_s < 0).any():  # most versions count from the start of each step
        starts = np.diff(frame["Step"].to_numpy(float), prepend=0.0) != 0
        time_s = np.nancumsum(np.where(starts, time_s, intervals_s))
    thermocouples = [name for name in frame if name[0] == "T" and name[1:].lstrip("-").isdigit()]
    return {
        "Total Time(s)": time_s,
        "Voltage(V)": frame["Voltage"].to_numpy(),
        **{name: frame[name].to_numpy() for name in _NEWARE_COLUMNS.split()},
        **{f"{name}(degC)": frame[name].to_numpy() for name in thermocouples},
    }


def _biologic(raw: bytes) -> Vectors:
    from galvani.BioLogic import MPRfile

    data = MPRfile(io.BytesIO(raw)).data
    vectors = {name: data[name] for name in data.dtype.names}
    # With the current under control, EC-Lab stores only the charge that each interval moved.
    moved_mah = vectors.get("dq/mA.h", vectors.get("dQ/mA.h"))
    if moved_mah is not None and not vectors.keys() & {"I/mA", "<I>/mA"}:
        intervals_h = np.diff(vectors["time/s"], prepend=np.inf) / 3600
        vectors["<I>/mA"] = moved_mah / np.where(intervals_h > 0, intervals_h, np.inf)
    if "I/mA" in vectors:
        vectors.pop("<I>/mA", None)
    return vectors
