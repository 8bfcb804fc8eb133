"""`piggo validate`."""

from argparse import Namespace
from dataclasses import fields
from typing import Any

import piggo
from piggo.analysis.baselines.held_out import PREDICTORS
from piggo.cli.arguments import filter_setup, read_record, structure_from
from piggo.inference.diagnose.validation import SensorCheck
from piggo.io.outputs import write_text
from piggo.io.results.tables import csv_text
from piggo.report.tables import ResultTable, number, plain_table


def _print_table(header: list[str], rows: list[list[Any]]) -> None:
    print(plain_table(ResultTable(header, [[number(c) if isinstance(c, float) else c for c in row] for row in rows])))


def _print_comparison(checks: list[SensorCheck], rivals: list[str]) -> None:
    print("\nNMSE at each held-out sensor, beside the baselines. They use later samples too, and this filter does not.")
    rows, reasons = [], dict[tuple[str, str], list[str]]()
    for check in checks:
        scores = {"PiGGO": check.nmse} | check.baselines
        rows.append([check.channel, check.nmse, *map(scores.get, rivals), min(scores, key=scores.__getitem__)])
        for item in check.not_applicable.items():
            reasons.setdefault(item, []).append(check.channel)
    _print_table(["channel", "PiGGO", *rivals, "best"], rows)
    for (name, reason), channels in reasons.items():
        print(f"{name} does not apply to {', '.join(channels)}: {reason}")


def run(arguments: Namespace) -> None:
    structure, (model, options, noise) = structure_from(arguments), filter_setup(arguments)
    record = read_record(arguments.record, structure)
    checks = piggo.validate(
        structure, record, model, options=options, noise=noise, progress=True, baselines=arguments.baselines
    )
    own = [field.name for field in fields(SensorCheck) if field.compare]
    rows = [[*(getattr(check, name) for name in own), "; ".join(check.concerns) or "good"] for check in checks]
    _print_table([*own, "verdict"], rows)
    print(
        "\nNMSE and 2σ coverage are of each sensor's readings while it was held out. NMSE cannot beat its noise share."
    )
    print("The score is their negative log-likelihood, in units of their RMS: lower is better, and 1.42 is a guess.")
    print("Innovations are with every sensor in: their RMS should be near 1, and their correlation near 0.")
    rivals = list(PREDICTORS) if arguments.baselines else []
    if rivals:
        _print_comparison(checks, rivals)
    if arguments.output:
        header = [*own, "verdict", *(f"nmse_{name}" for name in rivals)]
        rows = [[*row, *map(check.baselines.get, rivals)] for row, check in zip(rows, checks)]
        write_text(arguments.output, csv_text([header, *rows]))
