"""A quicker start for the command's own process. The Python interface does none of this.

Two libraries import an optional package, wherever it is installed, for a part that we seldom or
never use. The vehicle's install has neither package, but a laptop with the extras has both.

- Any import from python-can imports asammdf, and with it pandas: 1.3 s and 138 MB.
- numba imports SciPy's BLAS when it first compiles: 0.2 s and 19 MB.

Nothing gentler prevents this. Neither library has a setting for it, and both do it at import time.
A lazy module is no help, since both use the package's contents at once. Both do allow for its
absence, so they are told that it is absent in the way that Python documents: by None in
`sys.modules`.
"""

import gc
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_LOOKS_FOR_BLAS = "numba.np.arraymath"


@contextmanager
def quick_imports() -> Iterator[None]:
    """Import python-can and numba within this block. After it, every package imports as usual."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and nothing is big
    gc.disable()  # imports make many objects and little garbage
    try:
        with _absent("asammdf", "scipy"):
            yield
        if "numba" in sys.modules:
            _compile_without_scipy()
    finally:
        gc.freeze()
        gc.enable()


def _compile_without_scipy() -> None:
    from numba.core import event

    class BeforeCompiling(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if _LOOKS_FOR_BLAS not in sys.modules:
                with _absent("scipy"):
                    importlib.import_module(_LOOKS_FOR_BLAS)

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", BeforeCompiling())


@contextmanager
def _absent(*packages: str) -> Iterator[None]:
    hidden = [name for name in packages if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]
