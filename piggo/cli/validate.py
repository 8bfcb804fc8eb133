"""`piggo validate`."""

from argparse import Namespace
from dataclasses import asdict

import piggo
from piggo.cli.arguments import filter_setup, read_record, structure_from
from piggo.io.files import check_outputs, write_text
from piggo.io.results.tables import csv_text
from piggo.report.tables import Table, number, plain_table


def run(arguments: Namespace) -> None:
    check_outputs([arguments.output], [arguments.structure, arguments.record, arguments.model, arguments.noise])
    structure, (model, options, noise) = structure_from(arguments), filter_setup(arguments)
    checks = piggo.validate(
        structure, read_record(arguments.record, structure), model, options=options, noise=noise, progress=True
    )
    header = [*asdict(checks[0]), "verdict"]
    rows = [[*asdict(item).values(), "; ".join(item.concerns) or "good"] for item in checks]
    print(plain_table(Table(header, [[number(c) if isinstance(c, float) else c for c in row] for row in rows])))
    print(
        "\nNMSE and 2σ coverage are of each sensor's readings while it was left out; NMSE cannot beat its noise share."
    )
    print("The score is their negative log-likelihood, in units of their RMS: lower is better, and 1.42 is a guess.")
    print("Innovations are with every sensor in: their RMS should be near 1, and their correlation near 0.")
    if arguments.output:
        write_text(arguments.output, csv_text([header, *rows]))
