"""`piggo estimate`."""

import contextlib
import logging
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

import piggo
from piggo.cli.arguments import chosen_columns, filter_setup, read_record, structure_from
from piggo.core.errors import InputError
from piggo.core.estimate import Columns, Estimate, force_columns
from piggo.core.model import Model
from piggo.core.screening import admitted
from piggo.core.threads import one_thread
from piggo.inference.estimate.whole_record import Estimation
from piggo.io.results.histories import Write, is_paraview, write_estimate, writing_history, writing_motion
from piggo.io.results.tables import save_members
from piggo.io.results.text import writer_to
from piggo.model.knowledge import joined
from piggo.model.laws.protocol import law_of

log = logging.getLogger(__name__)


def _write_histories(estimation: Estimation, columns: Columns, arguments: Namespace) -> Estimate:
    """As the filter goes; but a report draws on the whole estimate, which is then kept and returned.

    The files are whole before the diagnosis begins.
    """
    with contextlib.ExitStack() as files:
        writers: dict[Columns, Write] = {columns: writer_to(sys.stdout, columns)}
        if arguments.output != "-":
            which = len(estimation.record.time), arguments.every, arguments.nodes is not None
            writing = writing_motion(arguments.output, estimation.structure, columns, *which)
            writers[columns] = files.enter_context(writing)
        if arguments.forces:
            forces = force_columns(estimation.structure)
            writers[forces] = files.enter_context(writing_history(arguments.forces, forces))
        if arguments.report:
            whole = estimation.histories()
            for table, write in writers.items():
                write_estimate(whole, table, write)
        else:
            outputs = np.unique(np.concatenate([table.outputs for table in writers]))
            outputs = estimation.with_members(outputs) if arguments.members or estimation.has_slips else outputs
            for part in files.enter_context(contextlib.closing(estimation.parts(outputs))):
                for table, write in writers.items():
                    write(table.table(part.time, part.mean, part.std, outputs))
    sys.stdout.flush()
    return estimation.explained(whole) if arguments.report else estimation.summary()


def _write_extras(result: Estimate, arguments: Namespace) -> None:
    if result.spikes:
        log.info("Spikes left out: %s.", ", ".join(f"{count} in {name}" for name, count in result.spikes.items()))
    if arguments.members:
        save_members(result, arguments.members)
    if arguments.save_noise and result.noise:
        piggo.save_noise(result.noise, arguments.save_noise)


def _say_verdict(result: Estimate) -> None:
    if result.verdict:
        log.info("\nVerdict\n%s", result.verdict)


def write_all(
    estimation: Estimation, columns: Columns, model: Model | None, outputs: list[str | None], arguments: Namespace
) -> None:
    result = _write_histories(estimation, columns, arguments)
    _write_extras(result, arguments)
    if arguments.report:
        piggo.write_estimate_report(result, arguments.report, model)
    log.info("Wrote %s.", ", ".join(path for path in outputs if path) or "standard output")
    _say_verdict(result)


def name_output(arguments: Namespace) -> None:
    if is_paraview(arguments.output):
        named, index = Path(arguments.output), Path(arguments.output).with_suffix(".pvd")
        if index != named and index.exists() and not index.with_name(f"{index.stem}_frames").is_dir():
            raise InputError(f"{index}: the list of frames would replace this. Choose another name.")
        arguments.output = str(index)
    elif arguments.every != 1:
        raise InputError("--every thins the frames for ParaView alone. Name a .pvd file with -o, or leave it out.")


@one_thread()
def run(arguments: Namespace) -> None:
    name_output(arguments)
    outputs = [getattr(arguments, key) for key in ("report", "members", "forces", "save_noise")]
    outputs[:0] = [arguments.output] * (arguments.output != "-")
    piped = arguments.record == "-"
    for key in ("smooth", "report", "forces") if piped else ("warm_up", "save_state", "resume"):
        if getattr(arguments, key):
            need = "a whole record: give a file" if piped else "a pipe: give - as the record"
            raise InputError(f"--{key.replace('_', '-')} needs {need}.")
    structure, (model, options, noise) = structure_from(arguments), filter_setup(arguments)
    structure, model = (structure, model) if piped else joined(structure, model)  # a stream does it for itself
    open_loop = options.method == "open_loop"
    if open_loop and (arguments.forces or arguments.save_noise):
        raise InputError("An open-loop model gives no member forces or noise settings. Use a filter.")
    chosen_columns(structure, arguments, open_loop)  # so that a wrong name is refused at once
    if piped:
        from piggo.cli.pipe import estimate_pipe

        result = estimate_pipe(structure, model, options, noise, arguments)
        _write_extras(result, arguments)
        _say_verdict(result)
        return
    structure, record = admitted(structure, read_record(arguments.record, structure), noise)
    estimation = Estimation(structure, record, law_of(model), options, noise, smooth=not arguments.causal)
    write_all(estimation, chosen_columns(structure, arguments, open_loop), model, outputs, arguments)
