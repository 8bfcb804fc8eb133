"""What each `piggo` command does: files in, one public function, files out."""

import logging
import math
import sys
from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path

import piggo
from piggo.core.errors import InputError
from piggo.core.record import Estimate
from piggo.core.structure import Structure
from piggo.io.files import check_outputs, write_text
from piggo.io.results import csv_text, save_columns, save_member_forces, save_members
from piggo.report.tables import Table, number, plain_table

log = logging.getLogger(__name__)


def _structure(arguments: Namespace) -> Structure:
    structure = piggo.load_structure(arguments.structure)
    if arguments.sample_rate is not None and not 0 < arguments.sample_rate < math.inf:
        raise InputError(f"--sample-rate {arguments.sample_rate:g} is not a rate. Give a positive number, in Hz.")
    given = {
        key: getattr(arguments, key) for key in ("time_column", "time_unit", "sample_rate") if getattr(arguments, key)
    }
    return replace(structure, record_format=replace(structure.record_format, **given))


def _filter_setup(
    arguments: Namespace,
) -> tuple["piggo.Model | None", "piggo.FilterOptions", "piggo.NoiseSettings | None"]:
    from piggo.estimation.whole_record import default_options

    model = piggo.load_model(arguments.model) if arguments.model else None
    options = default_options(model)
    options = replace(
        options,
        method=arguments.filter or options.method,
        substeps=arguments.substeps,
        spike_threshold=None if arguments.keep_spikes else options.spike_threshold,
    )
    return model, options, piggo.load_noise(arguments.noise) if arguments.noise else None


def _record(path: str, structure: Structure) -> "piggo.Record":
    record = piggo.load_record(path, structure)
    for note in record.notes:
        if "left out" in note or "interpolated" in note:
            log.warning("warning: %s.", note)
    return record


def check(arguments: Namespace) -> None:
    from piggo.report.check_page import write_check

    output = arguments.output or Path(arguments.structure).stem + ".check.html"
    check_outputs([output], [arguments.structure, arguments.record])
    structure = _structure(arguments)
    diagnosis = piggo.check(structure, arguments.record)
    print(diagnosis)
    write_check(structure, diagnosis, output)
    log.info("Drew the structure in %s.", output)


def fit(arguments: Namespace) -> None:
    check_outputs([arguments.output], [arguments.structure, *arguments.record])
    structure, how = _structure(arguments), {key: getattr(arguments, key) for key in ("law", "gates", "epochs", "seed")}
    model = piggo.fit(structure, [_record(path, structure) for path in arguments.record], progress=True, **how)
    piggo.save_model(model, arguments.output)
    log.info(
        "Wrote %s after %d epochs; the loss went from %.4g to %.4g.",
        arguments.output,
        len(model.losses),
        model.losses[0],
        model.losses[-1],
    )


def _write_extras(result: Estimate, arguments: Namespace) -> None:
    if result.spikes:
        log.info("Spikes left out: %s.", ", ".join(f"{count} in {name}" for name, count in result.spikes.items()))
    if arguments.members:
        save_members(result, arguments.members)
    if arguments.save_noise and result.noise:
        piggo.save_noise(result.noise, arguments.save_noise)


def estimate(arguments: Namespace) -> None:
    outputs = [getattr(arguments, key) for key in ("output", "report", "members", "forces", "save_noise")]
    inputs = [arguments.structure, arguments.record, arguments.model, arguments.noise]
    check_outputs([*outputs, arguments.save_state], inputs)
    check_outputs(outputs, [arguments.resume])  # a state may be saved over the one that it resumed from
    piped = arguments.record == "-"
    for key in ("smooth", "report", "forces") if piped else ("warm_up", "save_state", "resume"):
        if getattr(arguments, key):
            need = "a whole record: give a file" if piped else "a pipe: give - as the record"
            raise InputError(f"--{key.replace('_', '-')} needs {need}.")
    structure, (model, options, noise) = _structure(arguments), _filter_setup(arguments)
    if options.method == "open_loop" and (arguments.forces or arguments.save_noise):
        raise InputError("An open-loop model gives no member forces or noise settings. Use a filter.")
    if piped:
        from piggo.cli.pipe import estimate_pipe

        _write_extras(estimate_pipe(structure, model, options, noise, arguments), arguments)
        return
    record = _record(arguments.record, structure)
    result = piggo.estimate(
        structure, record, model, options=options, noise=noise, smooth=arguments.smooth, progress=True
    )
    save_columns(result.columns(), sys.stdout if arguments.output == "-" else arguments.output)
    _write_extras(result, arguments)
    if arguments.forces:
        save_member_forces(result, arguments.forces)
    if arguments.report:
        piggo.write_estimate_report(result, arguments.report, model)
    log.info("Wrote %s.", ", ".join(path for path in outputs if path))


def validate(arguments: Namespace) -> None:
    check_outputs([arguments.output], [arguments.structure, arguments.record, arguments.model, arguments.noise])
    structure, (model, options, noise) = _structure(arguments), _filter_setup(arguments)
    checks = piggo.validate(
        structure, _record(arguments.record, structure), model, options=options, noise=noise, progress=True
    )
    header = [*asdict(checks[0]), "verdict"]
    rows = [[*asdict(item).values(), "; ".join(item.concerns) or "good"] for item in checks]
    print(plain_table(Table(header, [[number(c) if isinstance(c, float) else c for c in row] for row in rows])))
    print(
        "\nNMSE and 2σ coverage are of each sensor's readings while it was left out; NMSE cannot beat its noise share."
    )
    print("Innovations are with every sensor in: their RMS should be near 1, and their correlation near 0.")
    if arguments.output:
        write_text(arguments.output, csv_text([header, *rows]))


def report(arguments: Namespace) -> None:
    print(piggo.write_report(arguments.folder))
