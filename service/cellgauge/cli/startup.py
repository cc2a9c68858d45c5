"""A quicker start for the command's own process. The Python interface does none of this.

Two libraries import an optional package, wherever it is installed, for a part that we seldom or
never use. The vehicle's install has neither package, but a laptop with the extras has both.

- Any import from python-can imports asammdf, and with it pandas: 1.3 s and 138 MB.
- numba imports SciPy's BLAS when it loads a kernel that calls an array method: 0.2 s and 19 MB.

Nothing gentler prevents this. Neither library has a setting for it, and both do it at import time.
A lazy module is no help, since both use the package's contents at once. Both do allow for its
absence, so they are told that it is absent in the way that Python documents: by None in
`sys.modules`.
"""

import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_DEFERRED = ("asammdf", "scipy")


@contextmanager
def quick_imports() -> Iterator[None]:
    """Import python-can and numba within this block. After it, every package imports as usual."""
    deferred = [name for name in _DEFERRED if name not in sys.modules]
    sys.modules.update(dict.fromkeys(deferred))  # type: ignore[arg-type]
    gc.disable()  # imports make many objects and little garbage
    try:
        yield
        if "numba" in sys.modules:
            importlib.import_module("numba.np.arraymath")  # the one that looks for BLAS
    finally:
        for name in deferred:
            del sys.modules[name]
        gc.freeze()
        gc.enable()
