"""`cellgauge compile`: machine code made at install, so that no boot waits for it."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from cellgauge.errors import InputError


def command(
    config: Annotated[
        Path | None,
        typer.Option(
            "--config", "-c", metavar="FILE", help="A pack.toml, if it chooses another estimator."
        ),
    ] = None,
) -> None:
    """Compile the daemon's kernels ahead of its first start.

    They go into $CELLGAUGE_CACHE_DIR, or else the user's cache.
    """
    from cellgauge.kernel_cache import cache_folder

    if (folder := cache_folder()) is None:
        raise InputError("There is no home folder for the kernels. Set CELLGAUGE_CACHE_DIR.")
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(
            f"{folder}: cannot write the kernels here. "
            "Run as the folder's owner, or set CELLGAUGE_CACHE_DIR to another."
        )

    from cellgauge.assemble import build_decoder
    from cellgauge.config import load_config
    from cellgauge.daemon.service import warm
    from cellgauge.reference import REFERENCE_CONFIG

    settings = load_config(config or REFERENCE_CONFIG)
    warm(settings, build_decoder(settings))
    if not config:  # most packs learn their cell
        pack = settings.pack.model_copy(update={"cell": "auto", "capacity_ah": 1.0})
        warm(settings.model_copy(update={"pack": pack}), build_decoder(settings))
    print(f"The kernels are in {folder}")
