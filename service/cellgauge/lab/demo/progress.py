"""Something to watch while the demo's first start compiles."""

import sys
import time
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event

_EVERY_S = 2.0


class _Lines(event.Listener):  # type: ignore[misc]
    """Plain lines, which leave a terminal in order however the process ends."""

    def __init__(self) -> None:
        self._began_s, self._said_s = time.monotonic(), -_EVERY_S

    def on_start(self, happening: Any) -> None:
        function, now_s = happening.data["dispatcher"].py_func, time.monotonic() - self._began_s
        if function.__module__.startswith("cellgauge.") and now_s >= self._said_s + _EVERY_S:
            if self._said_s < 0:
                print(
                    "The first start compiles the kernels. Later ones are quick.", file=sys.stderr
                )
            self._said_s = now_s
            print(f"{now_s:4.0f} s  {function.__module__.partition('.')[2]}", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


def compilation_shown() -> AbstractContextManager[object]:
    shown: AbstractContextManager[object] = event.install_listener("numba:compile", _Lines())
    return shown
