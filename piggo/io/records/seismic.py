"""miniSEED, SAC and the other seismic formats, through ObsPy."""

import contextlib
import io
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.files import reading
from piggo.io.records.moments import since_epoch
from piggo.io.records.table import Clock, Column, Table
from piggo.io.units import is_unit

INSTALL = 'pip install "piggo[seismic]"'
BY_SUFFIX_ONLY = {"WIN": r"\.(win|cnt|\d+)", "SU": r"\.su"}  # their tests pass on almost any bytes
NOT_TRIED = ("PICKLE", "CSS", "NNSA_KB_CORE", "Q")  # the first would run code, and the others read further files
MARKS = {"miniSEED": rb"[\d \0]{6}[DRQMV][ \0]|MS\x03", "SEG-2": rb"\x55\x3a|\x3a\x55", "GSE2": rb"(?s:.*)WID2 "}
MARKS |= {"SEED": rb"\d{6}V", "SAC": rb"[-+.\deE\s]{1000}"}
SUFFIXES = {".sac": "SAC", ".evt": "Kinemetrics EVT", ".gcf": "GCF", ".sgy": "SEG-Y", ".segy": "SEG-Y"}
SAC_UNITS = {6: "nm", 7: "nm/s", 8: "nm/s2", 50: "V"}
SAC_SPECTRA, SAC_DIGITS = (2, 3, 51), 3e-7  # by `iftype`; and the rounding of its step
SAC_HEADER_LINES = 30
FULL_SEED = rb"\d{6}V[ *]"
KNOWN = (
    "text, xlsx, mat, npy, npz, HDF5, netCDF, Parquet, WAV, UFF, LVM, TDMS, MDF, catman, outb and strong-motion records"
)


def _not_known(path: Path, more: str) -> InputError:
    return InputError(f"{path}: this is not a text file, and its format is not supported. PiGGO reads {KNOWN}{more}")


def _without_obspy(path: Path) -> InputError:
    with path.open("rb") as file:
        start = file.read(2**12)
    name = next((name for name, mark in MARKS.items() if re.match(mark, start)), SUFFIXES.get(path.suffix.lower()))
    if name:
        return InputError(f"{path}: this is a {name} file, which is read through ObsPy. Install it: {INSTALL}")
    return _not_known(path, f". Export one of those. For a seismic format, install ObsPy: {INSTALL}")


def _format_of(path: Path) -> str:
    from obspy.core.util.base import ENTRY_POINTS
    from obspy.core.util.misc import buffered_load_entry_point

    with path.open("rb") as file:
        if re.match(FULL_SEED, file.read(8)):
            return "MSEED"
    for name, entry in ENTRY_POINTS["waveform"].items():
        if name not in NOT_TRIED and re.fullmatch(BY_SUFFIX_ONLY.get(name, ".*"), path.suffix.lower()):
            with contextlib.suppress(Exception):  # a format's test may choke on another's bytes
                if buffered_load_entry_point(entry.dist.name, f"obspy.plugin.waveform.{name}", "isFormat")(str(path)):
                    return name
    raise _not_known(path, ", and ObsPy's formats. Export one of those.")


def _sac_text(path: Path) -> BinaryIO:
    """With a value a line, since ObsPy needs lines of one length."""
    lines = path.read_bytes().split(b"\n", SAC_HEADER_LINES)
    return io.BytesIO(b"\n".join([*lines[:-1], *lines[-1].split(), b""]))


def _check_sac(path: Path, file: BinaryIO, name: str) -> None:
    from obspy.io.sac.arrayio import header_arrays_to_dict, read_sac, read_sac_ascii

    copy = io.BytesIO(file.read(2**12))  # which ObsPy may close
    header = header_arrays_to_dict(*(read_sac if name == "SAC" else read_sac_ascii)(copy, headonly=True)[:3])
    file.seek(0)
    if header.get("iftype") in SAC_SPECTRA:
        raise InputError(
            f"{path}: this SAC file holds a spectrum or a map, not a time history. Export the time signal."
        )
    if header.get("leven") == 0:
        raise InputError(f"{path}: this SAC file is not evenly sampled. Run INTERPOLATE on it in SAC.")


def _sac_step(stored: float) -> float:
    """It has seven digits, so it is taken as a round step or a round rate where one fits."""
    rounded = (round(stored, 6), 1 / float(f"{1 / stored:.5g}"))
    return next((step for step in rounded if abs(step / stored - 1) < SAC_DIGITS), stored)


def _column(traces: list[Any]) -> Column:
    """One channel's pieces, with the gaps between them kept."""
    stats = traces[0].stats
    if not stats.sampling_rate or traces[0].data.dtype.kind not in "fiu":
        return Column(traces[0].id, np.empty(0), refusal="this is a log, not a time history.", aliases=(stats.channel,))
    if "sac" in stats:
        stats.delta = _sac_step(float(stats.sac.delta))
    seconds = [(trace.stats.starttime - stats.starttime) + trace.times() for trace in traces]
    start = float(since_epoch(np.datetime64(stats.starttime.ns, "ns")))
    clock = Clock(np.concatenate(seconds), start, step=stats.delta)
    values = np.concatenate([trace.data for trace in traces])
    raw = values.dtype.kind in "iu" or stats.calib != 1
    unit = "counts" if raw else SAC_UNITS.get(stats.get("sac", {}).get("idep"))
    aliases = stats.channel, stats.station, f"{stats.station}.{stats.channel}"
    remarks = {key: str(text).strip() for key, text in stats.get("sac", {}).items() if key.startswith("kuser")}
    loose = {text: key.upper() for key, text in remarks.items() if is_unit(text)}
    return Column(traces[0].id, values, unit, clock, aliases=aliases, loose_units=loose)


def _data_records(path: Path, file: BinaryIO) -> BinaryIO:
    """A full SEED volume has its dictionaries first. Its responses are not applied."""
    start = file.read(2**12)
    file.seek(0)
    if not re.match(FULL_SEED, start):
        return file
    volume, blockette = file.read(), re.search(rb"(?:010|008|005)[ \d]{4}[ \d]\d\.\d(\d\d)", start)
    size = 2 ** min(int(blockette[1]), 20) if blockette else 4096
    data = b"".join(volume[at : at + size] for at in range(0, len(volume), size) if volume[at + 6 : at + 7] in b"DRQM")
    if not data:
        raise InputError(f"{path}: this is a dataless SEED volume, which describes a station. Give its miniSEED data.")
    return io.BytesIO(data)


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    with warnings.catch_warnings(action="ignore"):
        try:
            import obspy
        except ImportError:
            raise _without_obspy(path) from None
        name = _format_of(path)
        warnings.filterwarnings("error", "(?s).*(end of file|not a SEED record|integrity check|Last record only)")
        with reading(path, f"a {name} file"), path.open("rb") as file:  # given a name, ObsPy would expand it
            content = _sac_text(path) if name == "SACXY" else _data_records(path, file)
            if name in ("SAC", "SACXY"):
                _check_sac(path, content, name)
            stream = obspy.read(content, name, check_compression=False)
            logs = [trace for trace in stream if not trace.stats.sampling_rate]
            stream = obspy.Stream([trace for trace in stream if trace.stats.sampling_rate])
            channels: dict[Any, list[Any]] = {}
            for index, trace in enumerate([*(stream.merge(-1) if name == "MSEED" else stream), *logs]):
                channels.setdefault(trace.id if trace.stats.channel else index, []).append(trace)
            return Table(str(path), [_column(traces) for traces in channels.values()], one_sensor=True)
