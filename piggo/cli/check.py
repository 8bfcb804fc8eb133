"""`piggo check`."""

import contextlib
import logging
from argparse import Namespace
from pathlib import Path

import piggo
from piggo.analysis.check import diagnose
from piggo.cli.arguments import structure_from
from piggo.io.outputs import naming_files

log = logging.getLogger(__name__)


def run(arguments: Namespace) -> None:
    output = arguments.output or Path(arguments.structure).stem + ".check.html"
    structure = structure_from(arguments)
    diagnosis = diagnose(structure, piggo.load_record(arguments.record, structure) if arguments.record else None)
    print(diagnosis, flush=True)
    from piggo.report.check_page import write_check  # the findings need not wait for matplotlib

    with contextlib.nullcontext() if arguments.output else naming_files(Path()):
        write_check(structure, diagnosis, output)
    log.info("Drew the structure in %s.", output)
