"""A quicker start for commands that need numba and python-can."""

import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# Wherever these are installed, python-can imports the first, and pandas with it, and numba the
# others when it loads its first kernel. Together they take longer than a long replay.
_UNUSED = ("asammdf", "scipy", "cffi")
_NUMBA_PARTS = ("numba.np.arraymath", "numba.core.typing.cffi_utils")


@contextmanager
def quick_imports() -> Iterator[None]:
    """Import within this block. What it hides can be imported as usual afterwards."""
    hidden = [name for name in _UNUSED if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    gc.disable()  # imports make many objects and little garbage
    try:
        yield
        for name in _NUMBA_PARTS:
            with suppress(ImportError):
                importlib.import_module(name)
    finally:
        for name in hidden:
            del sys.modules[name]
        gc.freeze()
        gc.enable()
