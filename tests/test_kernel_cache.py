import errno
import logging
import os
from pathlib import Path

import pytest

from cellgauge import kernel_cache
from cellgauge.compiled import kernel


def doubled(value):
    return 2 * value


def compilations():
    """Of a kernel that is called as a new process would call it."""
    fresh = kernel(doubled)
    assert fresh(21) == 42
    return sum(fresh.stats.cache_misses.values())


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    kernel_cache._warn_once.cache_clear()
    monkeypatch.setenv("CELLGAUGE_CACHE_DIR", str(tmp_path))
    return tmp_path


def test_a_kernel_is_compiled_once_and_again_if_its_file_is_cut_short(folder):
    assert (compilations(), compilations()) == (1, 0)
    (file,) = folder.glob("*/*")
    file.write_bytes(file.read_bytes()[:500])
    assert (compilations(), compilations()) == (1, 0)


def fail(error):
    def failing(*_):
        raise error

    return failing


@pytest.mark.parametrize("fault", ["unwritable", "full", "homeless"])
def test_without_a_usable_cache_it_is_only_slower(fault, folder, monkeypatch, caplog):
    if fault == "unwritable":
        monkeypatch.setenv("CELLGAUGE_CACHE_DIR", f"{os.devnull}/kernels")
    elif fault == "full":
        monkeypatch.setattr(os, "fsync", fail(OSError(errno.ENOSPC, "No space left on device")))
    else:
        monkeypatch.delenv("CELLGAUGE_CACHE_DIR")
        monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
        monkeypatch.setattr(Path, "home", fail(RuntimeError("no home")))
    with caplog.at_level(logging.WARNING):
        assert (compilations(), compilations()) == (1, 1)
    assert caplog.text.count("Set CELLGAUGE_CACHE_DIR") == 1
    assert not list(folder.glob("*/*"))
