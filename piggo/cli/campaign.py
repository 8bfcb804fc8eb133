"""`piggo campaign`."""

import functools
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path

from filelock import FileLock, Timeout

import piggo
from piggo.analysis.fatigue.counting import curve_of, record_fatigue
from piggo.analysis.fatigue.timeline import Spans, TimelineEntry, carry_residues, counted
from piggo.cli.arguments import filter_setup, structure_from, with_curves
from piggo.core.errors import InputError, PiggoWarning
from piggo.core.fatigue import Fatigue
from piggo.core.provenance import Provenance, digest, file_digest
from piggo.core.record import Record
from piggo.core.screening import admitted
from piggo.core.signals import stop_descendants
from piggo.core.structure import Structure
from piggo.experiment.sweep.campaign import Campaign, run_campaign
from piggo.inference.factory import check_law
from piggo.io.campaign_file import Outcome
from piggo.io.inputs import watching_inputs
from piggo.io.outputs import KEPT, claiming, naming_files, write_text
from piggo.io.records.record_file import is_one_record
from piggo.io.results.tables import csv_text
from piggo.model.knowledge import joined
from piggo.model.laws.protocol import law_of
from piggo.report.campaign_notes import Notes
from piggo.report.campaign_results import Results
from piggo.report.campaign_table import PAGE, TABLE, campaign_rows, totals_table
from piggo.report.tables import plain_table

LISTED_FAILURES = 20
MOST_RECORDS = 500_000


def _records(paths: Iterable[Path], structure: Structure, seen: set[Path]) -> Iterator[Path]:
    """Each once, or its damage would count twice."""
    for path in paths:
        if len(seen) > MOST_RECORDS:
            raise InputError(f"{path}: a campaign takes {MOST_RECORDS:,} records at most. Split it.")
        if path.resolve() not in seen:
            seen.add(path.resolve())
            if path.is_dir() and not is_one_record(path, structure):
                inside = (entry for entry in sorted(path.iterdir()) if not entry.name.startswith("."))
                yield from _records(inside, structure, seen)
            else:
                yield path


def _check_apart(paths: Iterable[Path], own: Path) -> None:
    """The campaign passes over its own folder, and so would pass over any records in it."""
    if own.is_dir() and any(entry.suffix != ".json" and not entry.name.startswith(".") for entry in own.iterdir()):
        for path in (path for path in paths if own.resolve().is_relative_to(path.resolve())):
            raise InputError(
                f"{path}: the folders clash, since the campaign keeps its own files in {own}, where your records are. "
                "Name another folder with -o."
            )


def _structure(arguments: Namespace) -> Structure:
    return with_curves(structure_from(arguments), arguments.slope, arguments.strength)


def _provenance(structure: Structure, arguments: Namespace) -> Provenance:
    """The structure counts by what was read of it, so a comment in its file repeats no work."""
    model, options, noise = filter_setup(arguments)
    check_law(structure, law_of(joined(structure, model)[1]))
    inputs = {"structure": digest(structure), "model": file_digest(Path(arguments.model)) if model else ""}
    settings = json.loads(json.dumps(asdict(options)))
    return Provenance(inputs=inputs | {"noise": digest(noise) if noise else ""}, settings=settings)


@functools.lru_cache(1)
def _loaded(key: str, arguments: tuple) -> tuple:
    """Once in each process, since a model's matrices may be large."""
    given = Namespace(**dict(arguments))
    with warnings.catch_warnings(action="ignore", category=PiggoWarning):  # the command has given them
        structure = _structure(given)
        if _provenance(structure, given).key != key:
            raise InputError(
                f"{given.structure}: it, the model, the noise settings or the installation is not as it was when the "
                "campaign began. Run again."
            )
        model, options, noise = filter_setup(given)
        return *joined(structure, model), options, noise


def _work(key: str, arguments: tuple, path: Path, skipped: Spans) -> tuple[Record, Fatigue]:
    structure, model, options, noise = _loaded(key, arguments)
    structure, record = admitted(structure, piggo.load_record(path, structure), noise)
    return record, record_fatigue(structure, record, law_of(model), options, noise, skipped)


def _has_channels(structure: Structure, outcome: Outcome) -> bool:
    names = {channel.name for channel in structure.virtual}
    damaged = {channel.name for channel in structure.virtual if channel.fatigue.strength}
    return names <= outcome.ranges.keys() and damaged <= outcome.damage.keys()


def _sum_up(entries: list[TimelineEntry], table: Path) -> int:
    done, results = [entry.outcome for entry in counted(entries)], Results(table)
    failed = [entry.outcome for entry in entries if entry.outcome.failure]
    if done and results.channels:
        durations = results.duration[results.done]
        print(f"\nOver {len(done)} records, {durations.sum() / 3600:.4g} hours in all:")
        print(plain_table(totals_table(list(map(results.totals, results.channels)), durations)))
    print(f"\nTable: {table}\nPage: {table.with_name(PAGE)}")
    if repeats := [entry for entry in entries if entry.counted_in]:
        example = f"{repeats[0].outcome.name} overlaps {repeats[0].counted_in}"
        print(f"Shared time is counted once, in {len(repeats)} of the records: {example}.", file=sys.stderr)
    if warned := [outcome for outcome in done if outcome.warnings]:
        print(f"warning: {len(warned)} records have warnings, such as: {warned[0].warnings[0]}", file=sys.stderr)
    if failed:
        again = "and are in no sum; the same command tries them again"
        print(f"\n{len(failed)} of {len(entries)} records failed, {again}.", file=sys.stderr)
    for outcome in failed[:LISTED_FAILURES]:
        is_named = outcome.failure.startswith(outcome.name)
        print(f"  {outcome.failure}" if is_named else f"  {outcome.name}: {outcome.failure}", file=sys.stderr)
    return int(bool(failed))


def _write(structure: Structure, entries: list[TimelineEntry], folder: Path) -> None:
    from piggo.report.campaign_page import write_campaign_report  # the jobs do without matplotlib

    notes = Notes(folder / TABLE)
    text = csv_text(notes.added_to(campaign_rows(structure, entries)))
    with naming_files(folder, notes.digest_of):
        write_text(folder / TABLE, text)
        write_campaign_report(folder)


def run(arguments: Namespace) -> int:
    folder, inputs = Path(arguments.output), list[Path]()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file. Name a folder with -o.")
    with claiming([folder / TABLE, folder / PAGE]), watching_inputs(inputs.append):
        structure = _structure(arguments)
        provenance = _provenance(structure, arguments)
    for channel in structure.virtual:
        curve_of(structure, channel)  # or each record would be refused for it
    _check_apart(map(Path, arguments.record), folder / "records")
    kept = [path for path in folder.glob("*") if KEPT.sub("", path.name) in (TABLE, PAGE)]
    ours = {path.resolve() for path in (*inputs, *kept, folder / "records", folder / "jobs")}
    records = list(_records(map(Path, arguments.record), structure, ours))
    if not any(map(os.path.exists, records)):
        raise InputError(f"{arguments.record[0]}: there are no records there. Name them, or their folder.")
    sent = tuple((key, value) for key, value in vars(arguments).items() if key not in ("record", "set"))
    campaign = Campaign(folder, provenance, functools.partial(_work, provenance.key, sent))
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", timeout=0):
            listed, has_channels = Notes(folder / TABLE).by_record, functools.partial(_has_channels, structure)
            entries = run_campaign(campaign, records, listed, has_channels, (arguments.launcher, arguments.set))
            carry_residues(structure, entries)
            _write(structure, entries, folder)
    except Timeout:
        raise InputError(f"{folder}: another campaign is at work here. Wait for it, or name another folder.") from None
    except KeyboardInterrupt:
        stop_descendants()
        print("Stopped. The same command goes on from here.", file=sys.stderr)
        raise
    return _sum_up(entries, folder / TABLE)
