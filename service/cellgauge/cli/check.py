"""`cellgauge check`: what is mapped, what arrives, and what looks wrong."""

import re
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from cellgauge.cli.options import ConfigPath
from cellgauge.errors import InputError


def command(
    config: ConfigPath,
    trace: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE...", help="Look at this recording, not at the live bus."),
    ] = None,
    duration: Annotated[
        float, typer.Option(metavar="S", min=0, help="Seconds to listen to the live bus.")
    ] = 5.0,
    every_signal: Annotated[
        bool, typer.Option("--all", help="Give each signal a row, not each module.")
    ] = False,
    more: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="FILE")] = None,
) -> None:
    """Show which signal is which cell, and say what looks wrong."""
    from cellgauge.assemble import build_decoder, decoder_for
    from cellgauge.bus.dbc import load_dbc
    from cellgauge.bus.decoder import FrameDecoder
    from cellgauge.bus.interface import BusUnavailableError
    from cellgauge.cell.library import load_cell
    from cellgauge.config import load_config
    from cellgauge.setup.findings import find_faults
    from cellgauge.setup.listen import listen
    from cellgauge.setup.report import mapping_table, string_heading, verdict
    from cellgauge.setup.survey import Survey
    from cellgauge.setup.unmapped import count_findings, pack_voltage_survey
    from cellgauge.signals.decoder import Batch
    from cellgauge.sources import open_source
    from cellgauge.strings.decoder import StringsDecoder

    if more and not trace:
        raise InputError(f"{more[0]}: if this is a recording, put --trace before it.")
    settings = load_config(config)
    strings = settings.each_string()
    cells = {name: load_cell(alone.pack.cell) for name, alone in strings.items()}
    batches: Iterable[Batch]
    if trace:
        source = open_source(settings, trace + (more or []))
        decoder, batches, records = decoder_for(settings, source), source.reader, source.records
        catalog, decoder_of = source.catalog, source.decoder
    else:
        can, decoder, records = settings.bus, build_decoder(settings), "frames"
        doing = "Listening and polling" if settings.poll else "Listening"
        print(f"{doing} on {', '.join(can.channel)} for {duration:g} s.", file=sys.stderr)
        batches = listen(can, duration, fd=decoder.fd, poll=settings.poll)
        catalog = load_dbc(can.dbc)
        decoder_of = partial(FrameDecoder, catalog)
    decoders = decoder.strings if isinstance(decoder, StringsDecoder) else {"": decoder}
    headings = {own.name: [string_heading(own)] for own in decoder.layout.strings}
    surveys = {name: Survey(own) for name, own in decoders.items()}
    sums = all(alone.mapped.pack_voltage for alone in strings.values())
    unmapped = None if sums else pack_voltage_survey(catalog, decoder_of)
    try:
        for batch in batches:
            for each in filter(None, (*surveys.values(), unmapped)):
                each.add(batch)
    except BusUnavailableError as error:
        for name, own in decoders.items():
            print(*headings.get(name, []), *mapping_table(own, None, every_signal), "", sep="\n")
        print(f"The config fits the DBC, but no frames were checked: {error} Or give a --trace.")
        return
    reports, wrong = [], False
    for name, survey in surveys.items():
        alone = strings[name]
        findings = [
            *find_faults(survey, alone, cells[name]),
            *count_findings(survey, None if alone.mapped.pack_voltage else unmapped),
        ]
        table = [*headings.get(name, []), *mapping_table(survey.decoder, survey, every_signal)]
        report = "\n".join([*table, "", *verdict(survey, records, findings)])
        reports.append(re.sub(r"signals\.(?=\w)", f"strings.{name}.", report) if name else report)
        wrong |= any(finding.wrong for finding in findings)
    print(*reports, sep="\n\n")
    if wrong:
        raise typer.Exit(1)
