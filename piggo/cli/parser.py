"""The `piggo` command's arguments."""

import argparse
import re
from typing import Any

import piggo

RECORD_HELP = "a record (text, xlsx, mat, HDF5, TDMS, UFF, seismic, ...), or a folder with one file a sensor"
FORMATS_HELP = "CSV, or by its suffix .parquet, .h5 or .mat"
TABLE, PAGE = (".csv",), (".html", ".htm")
HISTORY = ".csv", ".parquet", ".pq", ".h5", ".hdf5", ".hdf", ".mat"


def _whole_number(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,10}", text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 0 on, of up to ten digits")
    return int(text)


def _seed(text: str) -> int:
    return -_whole_number(text[1:]) if text.startswith("-") else _whole_number(text)


def _output(parser: Any, *flags: str, suffixes: tuple[str, ...] = (), **how: Any) -> None:
    """Add a file to write. `outputs` lists each such argument, with the suffixes of its formats if they are known."""
    action = parser.add_argument(*flags, **how)
    parser.set_defaults(outputs=(*(parser.get_default("outputs") or ()), (action.dest, suffixes)))


def _bare_command(commands: Any, name: str, purpose: str, allow_abbrev: bool = True) -> argparse.ArgumentParser:
    description = purpose[0].upper() + purpose[1:] + "."
    return commands.add_parser(name, help=purpose, description=description, allow_abbrev=allow_abbrev)


def _structure_command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    parser = _bare_command(commands, name, purpose, allow_abbrev=False)
    parser.add_argument("structure", metavar="STRUCTURE", help="the structure file (YAML)")
    return parser


def _command(commands: Any, name: str, purpose: str, **record: Any) -> argparse.ArgumentParser:
    parser = _structure_command(commands, name, purpose)
    record.setdefault("help", RECORD_HELP)
    parser.add_argument("record", metavar="RECORD", **record)
    time = parser.add_argument_group("the record's time, if it is not found by itself")
    time.add_argument(
        "--time-column", metavar="NAME", help="the time column's name or position from 1; none counts the rows"
    )
    time.add_argument("--time-unit", metavar="UNIT", help="the unit of that column: s, ms, us, min, ...")
    time.add_argument(
        "--sample-rate", metavar="HZ", type=float, help="the rate of a record with no time column, or a rounded one"
    )
    return parser


def _model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model", help="a model from `piggo fit`; without one, the structure is used as its file states it"
    )
    parser.add_argument(
        "--modes",
        type=_whole_number,
        metavar="N",
        help="modes in the reduced model, or 0 to use the nodes; default: automatic",
    )
    parser.add_argument(
        "--substeps", type=_whole_number, metavar="N", help="integration steps a sample; default: automatic"
    )


def _filter_arguments(parser: argparse.ArgumentParser) -> None:
    _model_arguments(parser)
    parser.add_argument(
        "--filter", choices=["auto", "ekf", "ukf", "reduced", "open_loop"], help="default: by the model's size"
    )
    parser.add_argument(
        "--noise", metavar="JSON", help="noise settings from --save-noise; default: found from the record"
    )
    parser.add_argument(
        "--keep-spikes", action="store_true", help="reject no sample, not even an outlier in one channel alone"
    )
    parser.add_argument(
        "--without-forms",
        action="append",
        metavar="NAMES",
        help="forms that the structure does not have: bending, rocking, torsion, attached, supports, all, slipping",
    )


def _result_arguments(parser: argparse.ArgumentParser) -> None:
    _output(
        parser,
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help=f"{FORMATS_HELP}; .pvd for ParaView; - for standard output",
        suffixes=(*HISTORY, ".pvd", ".vtu"),
    )
    parser.add_argument(
        "--every", type=_whole_number, default=1, metavar="N", help="for ParaView: write every Nth sample"
    )
    parser.add_argument("--nodes", action="append", metavar="A,B", help="write only these nodes")
    parser.add_argument("--quantities", action="append", metavar="u,a", help="only these of u, v, a, load, virtual")
    _output(parser, "--report", metavar="HTML", help="write a page with figures and an animation", suffixes=PAGE)
    _output(parser, "--members", metavar="CSV", help="write each member's stiffness, drifts and energy", suffixes=TABLE)
    _output(
        parser,
        "--forces",
        metavar="FILE",
        help="write each member's force in time, in any format of -o",
        suffixes=HISTORY,
    )


def _fatigue_arguments(parser: argparse.ArgumentParser) -> None:
    _filter_arguments(parser)
    curve = parser.add_argument_group("the S-N curve, in place of the structure file's")
    curve.add_argument("--slope", type=float, metavar="M", help="Wöhler's exponent; default: 4")
    curve.add_argument("--strength", type=float, metavar="PA", help="the stress range at the curve's `cycles`, 2e6")


def _place_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--count", type=_whole_number, required=True, metavar="N", help="how many channels to add")
    _output(
        parser,
        "-o",
        "--output",
        metavar="YAML",
        help="write the structure file with the new channels",
        suffixes=(".yaml", ".yml"),
    )
    _output(parser, "--report", metavar="HTML", help="write a page that shows them on the structure", suffixes=PAGE)
    kinds = "the kinds to choose from: acceleration (the default), velocity, displacement, strain"
    parser.add_argument("--kinds", action="append", metavar="A,B", help=kinds)
    names = "nodes, beams or edges, by name; * and ? are wildcards"
    parser.add_argument("--only", action="append", metavar="NAMES", help=f"use only these {names}")
    parser.add_argument("--exclude", action="append", metavar="NAMES", help=f"places that cannot be reached: {names}")
    band = "the loads' frequency band, in Hz; default: up to the tenth mode"
    parser.add_argument("--band", type=float, nargs=2, metavar=("LOW", "HIGH"), help=band)
    noise = "a sensor's noise over a typical signal, both as RMS; default: 0.05"
    parser.add_argument("--noise-ratio", type=float, default=0.05, metavar="RATIO", help=noise)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="piggo",
        description="Displacement, velocity and acceleration everywhere on a structure, from a few sensors.",
        epilog="Experiments and sweeps: python -m piggo.run --help",
    )
    parser.add_argument("--version", action="version", version=f"piggo {piggo.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    check = _command(commands, "check", "say what was understood from the files, and what looks wrong", nargs="?")
    _output(
        check,
        "-o",
        "--output",
        help="the drawing: .html, .png, .pdf or .svg (default: STRUCTURE.check.html here)",
        suffixes=(*PAGE, ".png", ".pdf", ".svg"),
    )

    modes = _command(commands, "modes", "identify natural frequencies, damping and mode shapes from a record")
    _output(modes, "-o", "--output", metavar="CSV", help="write a row for each measured mode", suffixes=TABLE)
    _output(
        modes,
        "--report",
        metavar="HTML",
        help="write a page with the stabilisation diagram and the shapes",
        suffixes=PAGE,
    )
    modes.add_argument(
        "--max-frequency", type=float, metavar="HZ", help="default: 1.5 times that of the model's tenth mode"
    )

    _place_arguments(_structure_command(commands, "place", "choose where to add sensors, from the model alone"))

    fit = _command(
        commands,
        "fit",
        "learn the members' nonlinear force",
        nargs="+",
        help=f"{RECORD_HELP}. Further structure files (.yaml) may follow, each with its own records",
    )
    _output(fit, "-o", "--output", required=True, metavar="MODEL", help="the model file to write")
    fit.add_argument(
        "--law",
        choices=["local", "neural", "paper", "blackbox"],
        default="local",
        help="the form of the law; default: local, a spline",
    )
    fit.add_argument(
        "--loss",
        choices=["innovations", "force_balance_nll", "force_balance", "observation"],
        help="default: the law's own; innovations trains it through the filter",
    )
    fit.add_argument("--gates", action="store_true", help="only some members may be nonlinear: find which")
    fit.add_argument(
        "--no-memory", dest="memory", action="store_false", help="do not look for hysteresis, such as yielding or slip"
    )
    fit.add_argument(
        "--effort", type=float, default=1.0, metavar="FACTOR", help="multiply the budget of the search for a better law"
    )
    fit.add_argument("--epochs", type=_whole_number, metavar="N", help="train for at most this many")
    fit.add_argument("--seed", type=_seed, default=0, help="the seed of a network's first weights")

    estimate = _command(commands, "estimate", "estimate the motion of every node", help=RECORD_HELP + "; - for a pipe")
    _result_arguments(estimate)
    _filter_arguments(estimate)
    samples = estimate.add_mutually_exclusive_group()
    samples.add_argument(
        "--smooth", action="store_true", help="let later samples improve earlier ones; a file's default"
    )
    samples.add_argument("--causal", action="store_true", help="use only the past, as a pipe does")
    _output(
        estimate, "--save-noise", metavar="JSON", help="write the noise settings that were used", suffixes=(".json",)
    )
    pipe = estimate.add_argument_group("on a pipe")
    pipe.add_argument(
        "--warm-up", type=_whole_number, metavar="ROWS", help="rows to hold back while the noise settings are found"
    )
    _output(pipe, "--save-state", metavar="FILE", help="write the filter's state when the stream ends or is stopped")
    pipe.add_argument("--resume", metavar="FILE", help="continue from a saved state")

    simulate = _command(commands, "simulate", "predict the response from the inputs alone, with no sensor")
    _result_arguments(simulate)
    _model_arguments(simulate)
    simulate.add_argument("--from-rest", action="store_true", help="the structure is known to start at rest")
    simulate.set_defaults(save_noise=None)

    validate = _command(commands, "validate", "hold out each sensor in turn, and see how well it is predicted")
    _output(validate, "-o", "--output", metavar="CSV", help="write the table too", suffixes=TABLE)
    validate.add_argument(
        "--no-baselines", dest="baselines", action="store_false", help="do not run the simple methods"
    )
    _filter_arguments(validate)

    fatigue = _command(commands, "fatigue", "count the cycles and the damage at each virtual channel")
    _output(fatigue, "-o", "--output", metavar="CSV", help="write the table too", suffixes=TABLE)
    _output(fatigue, "--counts", metavar="CSV", help="write the rainflow histograms", suffixes=TABLE)
    _fatigue_arguments(fatigue)

    purpose = "track fatigue and frequencies through many records"
    campaign = _command(commands, "campaign", purpose, nargs="+", help="records, or folders of them")
    campaign.add_argument(
        "-o", "--output", required=True, metavar="FOLDER", help="for the results, campaign.csv and report.html"
    )
    launchers = ["joblib", "serial", "slurm", "submitit_local"]
    campaign.add_argument("--launcher", choices=launchers, default="joblib", help="default: joblib, on all cores")
    campaign.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="a launcher's key: n_jobs=4, partition=short"
    )
    _fatigue_arguments(campaign)

    report = _bare_command(commands, "report", "write one HTML page, with tables, about a run, a sweep or a campaign")
    report.add_argument("folder", metavar="OUTPUT_FOLDER", help="the folder that it wrote")

    dashboard = _bare_command(commands, "dashboard", "save a workspace for PiGGO's runs in your W&B project")
    dashboard.add_argument("--project", help="default: that of W&B's own settings, or else piggo")
    dashboard.add_argument("--entity", help="the team or user; default: W&B's own")
    dashboard.add_argument("--name", default="PiGGO", help="the name of the saved view; default: PiGGO")
    return parser
