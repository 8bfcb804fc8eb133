"""`piggo fit`."""

import logging
from argparse import Namespace

import piggo
from piggo.cli.arguments import read_record, structure_from
from piggo.io.files import check_outputs

log = logging.getLogger(__name__)


def run(arguments: Namespace) -> None:
    check_outputs([arguments.output], [arguments.structure, *arguments.record])
    structure = structure_from(arguments)
    how = {key: getattr(arguments, key) for key in ("law", "gates", "epochs", "seed", "memory")}
    model = piggo.fit(structure, [read_record(path, structure) for path in arguments.record], progress=True, **how)
    piggo.save_model(model, arguments.output)
    if not model.losses:
        log.info("Wrote %s.", arguments.output)
        return
    # A network keeps its best epoch. Each loss is over the whole record, however far training has reached.
    first, kept = model.losses[0], model.losses[-1] if arguments.law == "local" else min(model.losses)
    log.info(
        "Wrote %s after %d epochs; the loss went from %.4g to %.4g.", arguments.output, len(model.losses), first, kept
    )
