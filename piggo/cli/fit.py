"""`piggo fit`."""

import logging
from argparse import Namespace
from pathlib import Path

import piggo
from piggo.cli.arguments import read_record, structure_from
from piggo.core.errors import InputError

log = logging.getLogger(__name__)


def _grouped(paths: list[str]) -> list[tuple[str, list[str]]]:
    """Each structure file, with the records that follow it."""
    groups: list[tuple[str, list[str]]] = [(paths[0], [])]
    for path in paths[1:]:
        if Path(path).suffix.lower() in (".yaml", ".yml"):
            groups.append((path, []))
        else:
            groups[-1][1].append(path)
    for path, records in groups:
        if not records:
            raise InputError(
                f"{path}: no record follows this structure file. Put each structure's records after it, "
                "as in: piggo fit a.yaml a1.csv a2.csv b.yaml b1.csv"
            )
    return groups


def run(arguments: Namespace) -> None:
    groups = _grouped([arguments.structure, *arguments.record])
    structures = [structure_from(arguments, path) for path, _ in groups]
    records = [[read_record(path, own) for path in paths] for own, (_, paths) in zip(structures, groups)]
    how = {key: getattr(arguments, key) for key in ("law", "gates", "epochs", "seed", "memory", "effort", "loss")}
    model = piggo.fit(structures, records, progress=True, **how)
    piggo.save_model(model, arguments.output)
    if not model.losses or arguments.law == "neural" or (arguments.law != "local" and arguments.loss == "innovations"):
        # Through the filter, each epoch's loss is of another stretch.
        log.info("Wrote %s.", arguments.output)
        return
    # Open-loop training keeps its best epoch. Each loss is over the whole record, however far it has reached.
    first, kept = model.losses[0], model.losses[-1] if arguments.law == "local" else min(model.losses)
    log.info(
        "Wrote %s after %d epochs; the loss went from %.4g to %.4g.", arguments.output, len(model.losses), first, kept
    )
