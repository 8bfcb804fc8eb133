"""`piggo campaign`."""

import functools
import hashlib
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

import piggo
from piggo.calibration.factory import check_law
from piggo.cli.arguments import filter_setup, structure_from, with_curves
from piggo.core.errors import InputError, PiggoWarning
from piggo.core.fatigue import Fatigue
from piggo.core.model import law_of
from piggo.core.record import Record
from piggo.core.signals import stop_descendants
from piggo.core.structure import Structure, physics_digest
from piggo.damage.counting import curve_of, record_fatigue
from piggo.estimation.knowledge import joined
from piggo.experiment.campaign import Campaign, run_campaign
from piggo.io.campaign_file import Outcome
from piggo.io.files import check_outputs, write_text
from piggo.io.records.record_file import is_one_record
from piggo.io.results.tables import csv_text
from piggo.report.campaign_table import PAGE, TABLE, campaign_rows, totals_of, totals_table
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


def _digest(structure: Structure, arguments: Namespace) -> str:
    model, options, noise = filter_setup(arguments)
    check_law(structure, law_of(joined(structure, model)[1]))
    stated = {name: value for name, value in vars(structure).items() if name.endswith("_uncertainty")}
    stated.pop("edge_uncertainty", None)
    channels = structure.channels, structure.loads, structure.virtual, structure.record_format, structure.edge_groups
    later = [*(c.later_fields() for c in structure.channels + structure.loads + structure.virtual), structure.laws]
    text = repr((physics_digest(structure), stated, channels, options, noise)) + repr(later) * any(later)
    return hashlib.sha256(text.encode() + (Path(arguments.model).read_bytes() if model else b"")).hexdigest()[:16]


@functools.lru_cache(1)
def _loaded(settings: str, arguments: tuple) -> tuple:
    """Once in each process, since a model's matrices may be large."""
    given = Namespace(**dict(arguments))
    with warnings.catch_warnings(action="ignore", category=PiggoWarning):  # the command has given them
        structure = _structure(given)
        if _digest(structure, given) != settings:
            raise InputError(f"{given.structure}: it, the model or the noise settings changed meanwhile. Run again.")
        model, options, noise = filter_setup(given)
        return *joined(structure, model), options, noise


def _work(settings: str, arguments: tuple, path: Path) -> tuple[Record, Fatigue]:
    structure, model, options, noise = _loaded(settings, arguments)
    record = piggo.load_record(path, structure)
    return record, record_fatigue(structure, record, law_of(model), options, noise)


def _sum_up(structure: Structure, outcomes: dict[Path, Outcome], table: Path) -> int:
    done = [outcome for outcome in outcomes.values() if not outcome.failure]
    failed = [(record, outcome.failure) for record, outcome in outcomes.items() if outcome.failure]
    if done and structure.virtual:
        print(
            f"\nOver {len(done)} records, {sum(outcome.duration or 0.0 for outcome in done) / 3600:.4g} hours in all:"
        )
        totals = [totals_of(channel, done) for channel in structure.virtual]
        print(plain_table(totals_table(totals, np.array([outcome.duration for outcome in done], float))))
    print(f"\nTable: {table}\nPage: {table.with_name(PAGE)}")
    if warned := [outcome for outcome in done if outcome.warnings]:
        print(f"warning: {len(warned)} records have warnings, such as: {warned[0].warnings[0]}", file=sys.stderr)
    if failed:
        again = "and are in no sum; the same command tries them again"
        print(f"\n{len(failed)} of {len(outcomes)} records failed, {again}.", file=sys.stderr)
    for record, cause in failed[:LISTED_FAILURES]:
        print(f"  {cause}" if cause.startswith(str(record)) else f"  {record}: {cause}", file=sys.stderr)
    return int(bool(failed))


def run(arguments: Namespace) -> int:
    folder, structure = Path(arguments.output), _structure(arguments)
    table, inputs = folder / TABLE, [arguments.structure, arguments.model, arguments.noise]
    for channel in structure.virtual:
        curve_of(structure, channel)  # or each record would be refused for it
    _check_apart(map(Path, arguments.record), folder / "records")
    ours = [*filter(None, inputs), table, folder / PAGE, folder / "records", folder / "jobs"]
    records = list(_records(map(Path, arguments.record), structure, {Path(path).resolve() for path in ours}))
    if not any(map(os.path.exists, records)):
        raise InputError(f"{arguments.record[0]}: there are no records there. Name them, or their folder.")
    check_outputs([table, folder / PAGE], inputs)
    settings = _digest(structure, arguments)
    sent = tuple((key, value) for key, value in vars(arguments).items() if key not in ("record", "set"))
    campaign = Campaign(folder, settings, functools.partial(_work, settings, sent))
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", timeout=0):
            outcomes = run_campaign(campaign, records, arguments.launcher, arguments.set)
    except Timeout:
        raise InputError(f"{folder}: another campaign is at work here. Wait for it, or name another folder.") from None
    except KeyboardInterrupt:
        stop_descendants()
        print("Stopped. The same command goes on from here.", file=sys.stderr)
        raise
    write_text(table, csv_text(campaign_rows(structure, outcomes)))
    from piggo.report.campaign_page import write_campaign_report  # the jobs do without matplotlib

    write_campaign_report(folder)
    return _sum_up(structure, outcomes, table)
