"""miniSEED, SAC and the other seismic formats, through ObsPy."""

import contextlib
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.files import reading
from piggo.io.records.moments import since_epoch
from piggo.io.records.table import Clock, Column, Table

INSTALL = 'pip install "piggo[seismic]"'
BY_SUFFIX_ONLY = {"WIN": r"\.(win|cnt|\d+)", "SU": r"\.su"}  # their tests pass on almost any bytes
NOT_TRIED = ("PICKLE", "CSS", "NNSA_KB_CORE", "Q")  # the first would run code, and the others read further files
MARKS = {"miniSEED": rb"[\d \0]{6}[DRQMV][ \0]|MS\x03", "SEG-2": rb"\x55\x3a|\x3a\x55", "GSE2": rb"(?s:.*)WID2 "}
SUFFIXES = {".sac": "SAC", ".evt": "Kinemetrics EVT", ".gcf": "GCF", ".sgy": "SEG-Y", ".segy": "SEG-Y"}
SAC_UNITS = {6: "nm", 7: "nm/s", 8: "nm/s2", 50: "V"}
KNOWN = "text, xlsx, mat, npy, npz, HDF5, Parquet, WAV, UFF, LVM, TDMS and strong-motion records"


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

    for name, entry in ENTRY_POINTS["waveform"].items():
        if name not in NOT_TRIED and re.fullmatch(BY_SUFFIX_ONLY.get(name, ".*"), path.suffix.lower()):
            with contextlib.suppress(Exception):  # a format's test may choke on another's bytes
                if buffered_load_entry_point(entry.dist.name, f"obspy.plugin.waveform.{name}", "isFormat")(str(path)):
                    return name
    raise _not_known(path, ", and ObsPy's formats. Export one of those.")


def _column(traces: list[Any]) -> Column:
    """One channel's pieces, with the gaps between them kept."""
    stats = traces[0].stats
    seconds = [(trace.stats.starttime - stats.starttime) + trace.times() for trace in traces]
    start = float(since_epoch(np.datetime64(stats.starttime.ns, "ns")))
    clock = Clock(np.concatenate(seconds), start, step=stats.delta)
    values = np.concatenate([trace.data for trace in traces])
    raw = values.dtype.kind in "iu" or stats.calib != 1
    unit = "counts" if raw else SAC_UNITS.get(stats.get("sac", {}).get("idep"))
    aliases = stats.channel, stats.station, f"{stats.station}.{stats.channel}"
    return Column(traces[0].id, values, unit, clock, aliases=aliases)


def read(path: Path, wanted: Collection[str], form: RecordFormat) -> Table:
    with warnings.catch_warnings(action="ignore"):
        try:
            import obspy
        except ImportError:
            raise _without_obspy(path) from None
        name = _format_of(path)
        warnings.filterwarnings("error", "(?s).*(end of file|not a SEED record|integrity check|Last record only)")
        with reading(path, f"a {name} file"), path.open("rb") as file:  # given a name, ObsPy would expand it
            stream = obspy.read(file, name, check_compression=False)
            channels: dict[Any, list[Any]] = {}
            for index, trace in enumerate(stream.merge(-1) if name == "MSEED" else stream):
                channels.setdefault(trace.id if trace.stats.channel else index, []).append(trace)
            return Table(str(path), [_column(traces) for traces in channels.values()], one_sensor=True)
