"""Where kernels' machine code is kept.

numba's own cache misses edits in other files, will not read from a folder that it cannot write
to, and raises when the disk is full. This one names each file after all that went into it, and
when anything goes wrong with it the kernel is merely compiled again.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^from cellgauge([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def cache_folder() -> Path | None:
    """$CELLGAUGE_CACHE_DIR, else the user's cache. A user without a home has none."""
    if chosen := os.environ.get("CELLGAUGE_CACHE_DIR"):
        return Path(chosen)
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "cellgauge")
    except RuntimeError:
        return None


class KernelCache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._code = function.__code__
        # Now, because the source may be upgraded on disk before the kernel is first called.
        self._digest = _digest(Path(self._code.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            symbols, payload = pickle.loads(self._path(signature, context.codegen()).read_bytes())
        except Exception:  # absent, or cut short by a power cut, which pickle reports in many ways
            return None
        return _load(context, symbols, payload)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that only this process has
            return
        try:
            module = compiled.library._get_module_for_linking()
            values = (*module.functions, *module.global_variables)
            symbols = [value.name for value in values if not value.is_declaration]
            # An environment without constants is never used, but would import its module.
            *payload, environments = compiled._reduce()
            payload.append([environment for environment in environments if environment.consts])
            _write(self._path(signature, compiled.codegen), dumps((symbols, payload)))
        except OSError as error:
            _warn_once(error.strerror or str(error))

    def _path(self, signature: Any, codegen: Any) -> Path:
        if (folder := cache_folder()) is None:
            raise OSError("there is no home folder")
        code = self._code
        machine = sys.version_info[:2], numba.__version__, codegen.magic_tuple()
        key = repr((code.co_firstlineno, [str(kind) for kind in signature], machine))
        name = f"{code.co_name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        return folder / self._digest / name


def _load(context: Any, symbols: list[str], payload: list[Any]) -> Any:
    """The machine code alone. numba would first load its compiler, and parse the kernel's bitcode,
    which only a kernel that calls this one needs. Those take a third of a second of every start."""
    (name, kind, (machine_code, bitcode)), *rest = payload
    if b"NRT_" in machine_code:  # it allocates
        rtsys.initialize(context)
    context.codegen()._engine._defined_symbols.update(symbols)
    nothing = llvm.parse_assembly("").as_bitcode()
    compiled = CompileResult._rebuild(context, (name, kind, (machine_code, nothing)), *rest)
    compiled.library._get_module_for_linking = cache(lambda: llvm.parse_bitcode(bitcode))
    return compiled


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}")
    try:
        with draft.open("wb") as file:
            file.write(content)
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


@cache
def _warn_once(cause: str) -> None:
    log.warning(
        f"The kernels cannot be kept ({cause}), so every start compiles them again. "
        "Set CELLGAUGE_CACHE_DIR to a writable folder."
    )


@cache
def _digest(source: Path) -> str:
    """Of a module, of all that it imports from this package, and of how it is compiled."""
    found, waiting = set(), [source, _PACKAGE / "lean_compiler.py"]
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting += _read(path)[1]
    return hashlib.sha256(b"".join(sorted(_read(path)[0] for path in found))).hexdigest()[:16]


@cache
def _read(source: Path) -> tuple[bytes, list[Path]]:
    text, imports = source.read_bytes() if source.is_file() else b"", []
    for module, names in _IMPORT.findall(text):
        imported = _PACKAGE.joinpath(*module.decode().split("."))
        imports.append(imported.with_suffix(".py"))
        imports += [imported / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    return hashlib.sha256(text).digest() if text else b"", imports
