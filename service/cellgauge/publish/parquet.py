"""Numbers to Parquet. It needs the `parquet` extra."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cellgauge.measurement import Floats
from cellgauge.publish.buffered import Buffered

_GROUP_VALUES = 2**20  # in a row group, which is all that is held in memory
# A cell's estimates are rounded about as finely as in CSV, but to binary places, so that the noise
# beyond them becomes zeros that compress. Readings are left as they are.
_BINARY_PLACES = {"ohm": 30, "v": None, "c": None}  # by unit; otherwise 20


def _stored_as(name: str, rows: int) -> type[np.generic]:
    if name in ("stale", "connected"):
        return np.bool_
    if name.rpartition("_")[2] in ("cell", "string"):
        return np.int32
    # Seven digits are more than any cell's figure is worth, but not a long run's times and totals.
    return np.float64 if name == "time_s" or rows == 1 else np.float32


def _array(name: str, values: Floats, dtype: type[np.generic]) -> Any:
    """Made from buffers, because `pyarrow.array` imports pandas wherever that is installed."""
    with np.errstate(invalid="ignore", over="ignore"):
        data = values.astype(dtype)
        if dtype is np.float32 and (places := _BINARY_PLACES.get(name.rpartition("_")[2], 20)):
            data *= 2.0**places
            np.rint(data, out=data)
            data *= 2.0**-places
    known = np.isfinite(data if data.dtype.kind == "f" else values)
    validity = None if known.all() else pa.py_buffer(np.packbits(known, bitorder="little"))
    stored = np.packbits(data, bitorder="little") if dtype is np.bool_ else data
    buffers = [validity, pa.py_buffer(stored)]
    return pa.Array.from_buffers(pa.from_numpy_dtype(dtype), len(data), buffers)


class ParquetTable(Buffered):
    """A Parquet file that grows by `rows` rows a tick. What is not finite is null."""

    def __init__(
        self, file: BinaryIO, columns: Sequence[str], rows: int, roles: Sequence[str] = ()
    ) -> None:
        super().__init__(len(columns), rows, _GROUP_VALUES // len(columns))
        self._roles = list(roles)
        self._dtypes = {name: _stored_as(name, rows) for name in columns}
        self._schema = pa.schema((k, pa.from_numpy_dtype(v)) for k, v in self._dtypes.items())
        if roles:
            self._schema = self._schema.append(pa.field("role", pa.string()))
        self._writer = pq.ParquetWriter(
            file,
            self._schema,
            compression="zstd",
            # Neighbouring figures share their leading bytes, and are seldom equal.
            use_byte_stream_split=[
                k for k, v in self._dtypes.items() if issubclass(v, np.floating)
            ],
            use_dictionary=False,
            max_rows_per_page=_GROUP_VALUES,  # a page is what is compressed together
            write_batch_size=_GROUP_VALUES,
            write_statistics=["time_s"],
            memory_pool=pa.system_memory_pool(),  # arrow's own gives pages back, to fault again
        )

    def close(self) -> None:
        self.flush()
        self._writer.close()

    def abandon(self) -> None:
        """Else pyarrow would end the file when collected, and complain that it is closed."""
        with suppress(OSError):
            self._writer.close()
        self._writer.is_open = False

    def _write(self, values: Floats) -> None:
        columns = zip(self._dtypes.items(), values, strict=True)
        arrays = [_array(name, column, dtype) for (name, dtype), column in columns]
        if self._roles:
            arrays.append(
                pa.array(self._roles * (values.shape[1] // len(self._roles)), pa.string())
            )
        self._writer.write_table(pa.Table.from_arrays(arrays, schema=self._schema))
