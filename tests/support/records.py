"""Writers of records, in each format and in the dialects of text."""

import io
from dataclasses import replace
from datetime import datetime, timedelta

import h5py
import nptdms
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pyuff
import scipy.io
from helpers import chain

from piggo.core.structure import Channel, RecordFormat
from piggo.io.records.pipe import read_pipe

G = 9.80665
START = datetime(2024, 3, 25, 23, 59, 58)
# Spellings and their sizes, from the definitions of the units.
UNITS = {
    "force": {"N": 1, "kN": 1e3, "lbf": 0.45359237 * G, "Newtons": 1, "kgf": G, "kips": 453.59237 * G},
    "acceleration": {"m/s^2": 1, "g": G, "mg": G / 1e3, "cm/s/s": 0.01, "Gal": 0.01, "in/sec^2": 0.0254}
    | {"milli-g": G / 1e3, "G's": G, "m/s²": 1, "ft/s2": 0.3048, "mm s-2": 1e-3, "µg": G / 1e6},
}
HEADINGS = "{} [{}]", "{} ({})", "{}_{}", "{}（{}）", "{} in {}", "{} / {}", "{}[{}]", "{} {}", "{}, {}"
X = np.array([0.5, -1.25, 2.0, 0.75, -3.5, 1.5, 0.25, -0.125, 4.0, -2.0, 1.0, 3.0])


def sensors(*names, form=None, kind="acceleration", **fields):
    channels = tuple(Channel(name, kind, 1, 0, **fields) for name in names)
    return replace(chain(1, channels=channels), record_format=RecordFormat(**(form or {})))


def lines(head, *columns, separator=","):
    return head + "\n" + "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns))


def timed(head, separator=","):
    return lines(head, np.arange(len(X)) / 100, X, separator=separator)


def piped(text, structure):
    """The times that a stream of it has."""
    return [time for time, _ in read_pipe(io.BufferedReader(io.BytesIO(text.encode())), structure)]


class Trap:
    """Unpickling it makes a folder."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return type(self.path).mkdir, (self.path,)


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def _time_cells(rng, rate, samples):
    """A time column's heading, unit and cells; or a title in its place."""
    time = np.arange(samples) / rate
    style = rng.integers(7)
    if style == 0:
        titles = f"Sample rate: {rate:g} Hz", f"fs = {rate:g}", f"Sampling interval [ms]: {1e3 / rate:g}"
        return pick(rng, [*titles, f"Sampling Frequency {rate / 1e3:g} kHz", f"dt = {1 / rate:g} s"]), None
    if style == 1:
        form = pick(rng, ["%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S.%fZ", "%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S.%f"])
        return "", ("Timestamp", "", [(START + timedelta(seconds=t)).strftime(form) for t in time])
    if style == 2:
        return "", (pick(rng, ["timeMs", "t_ms", "millis", "Time (msec)", "elapsed_ms"]), "", list(1e3 * time))
    return "", (pick(rng, ["time", "Time [s]", "t", "Zeit", "TIME"]), pick(rng, ["s", ""]), list(time))


def _rows(rng, rate, signals):
    """Title lines, then rows of words and numbers. Each signal is (name, unit, values)."""
    title, time = _time_cells(rng, rate, len(signals[0][2]))
    heading = pick(rng, [None, None, *HEADINGS])  # None: a row of units
    columns = [(heading.format(name, unit) if heading else name, unit, list(x)) for name, unit, x in signals]
    columns += [("temperature", "degC", [20.5] * len(signals[0][2]))] * int(rng.integers(2))
    columns = [*filter(None, [time]), *(columns[index] for index in rng.permutation(len(columns)))]
    names, units, cells = zip(*columns)
    titles = [pick(rng, ["", "Test 12, second floor", "Range: FS = 16 g", "Operator: lab"]), title]
    return list(filter(None, titles)), [names, *[units] * (heading is None), *zip(*cells)]


def write_text(path, rng, rate, signals):
    titles, rows = _rows(rng, rate, signals)
    separator = pick(rng, [",", ";", "\t", "|", " ", "aligned", ", "])
    mark, digits = pick(rng, ".," if "," not in separator else "."), pick(rng, ["{:.12g}", "{:.10e}", "{:+.12f}"])
    quoted = separator != "aligned" and rng.random() < 0.3

    def cell(value):
        if not isinstance(value, str):
            return digits.format(value).replace(".", mark)
        return f'"{value}"' if quoted or ("," in value and "," in separator) else value

    lines = [
        "".join(cell(value).ljust(32) for value in row) if separator == "aligned" else separator.join(map(cell, row))
        for row in rows
    ]
    ending = pick(rng, ["\n", "\r\n", "\r"])
    path.write_bytes(ending.join([*titles, *lines, ""]).encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16"])))


def write_xlsx(path, rng, rate, signals):
    book, (titles, rows) = openpyxl.Workbook(), _rows(rng, rate, signals)
    for row in [*([title] for title in titles), *rows]:
        book.active.append(row)
    book.save(path)


def write_mat(path, rng, rate, signals):
    if rng.random() < 0.5:
        elements = [(name, unit, values, rate) for name, unit, values in signals]
        content = {"ch": np.array(elements, [(key, object) for key in ("label", "units", "y", "Fs")])}
    else:
        run = {name: values for name, _, values in signals} | {f"{name}_unit": unit for name, unit, _ in signals}
        content = {"run": run | {"dt": 1 / rate}, "weather": {"wind": np.ones(5), "fs": 0.1}}
    scipy.io.savemat(path, content, appendmat=False, do_compression=bool(rng.integers(2)))


def write_npz(path, rng, rate, signals):
    with path.open("wb") as file:
        np.savez(file, fs=rate, notes=np.array([{}]), **{f"{name} [{unit}]": x for name, unit, x in signals[::-1]})


def write_npy(path, rng, rate, signals):
    columns = [np.arange(len(signals[0][2])) / rate, *(values for _, _, values in signals)]
    with path.open("wb") as file:
        np.save(file, np.rec.fromarrays(columns, names=["time", *(f"{name} ({unit})" for name, unit, _ in signals)]))


def write_hdf5(path, rng, rate, signals):
    with h5py.File(path, "w") as file:
        file.create_group("run").attrs["sample_rate"] = rate
        file["slow/time"], file["slow/wind"] = np.arange(len(signals[0][2])), np.ones(len(signals[0][2]))
        for name, unit, values in signals:
            file.create_dataset(f"run/{name}", data=values).attrs["units"] = unit


def write_parquet(path, rng, rate, signals):
    time = np.datetime64(START) + (1e9 * np.arange(len(signals[0][2])) / rate).round().astype("timedelta64[ns]")
    fields = [pa.field(name, pa.float64(), metadata={"unit": unit}) for name, unit, _ in signals]
    schema = pa.schema([*fields, pa.field("__index_level_0__", pa.timestamp("ns", "UTC"))])
    pq.write_table(pa.table([*(values for _, _, values in signals), time], schema=schema), path)


def write_tdms(path, rng, rate, signals, **properties):
    properties = {"wf_increment": 1 / rate, "wf_start_time": np.datetime64(START)} | properties
    spectrum = nptdms.ChannelObject("run", "psd", np.ones(4), {"wf_increment": 1.0, "wf_xunit_string": "Hz"})
    channels = [nptdms.ChannelObject("run", name, x, properties | {"unit_string": unit}) for name, unit, x in signals]
    with path.open("wb") as file, nptdms.TdmsWriter(file) as writer:
        writer.write_segment([spectrum, *channels])


def lvm_segment(rate, signals, after=0.0, with_times=False):
    def row(key, cells):
        return "\t".join([key, *cells, ""])

    start, each = START + timedelta(seconds=after), len(signals)
    header = {"Date": start.strftime("%Y/%m/%d"), "Time": start.strftime("%H:%M:%S.%f"), "X0": "0.0E+0"}
    lines = ["\t", row("Channels", [str(each)]), *(row(key, [cell] * each) for key, cell in header.items())]
    lines += [row("Delta_X", [f"{1 / rate:.6f}"] * each), row("Y_Unit_Label", [unit for _, unit, _ in signals])]
    lines += ["***End_of_Header***\t", "\t".join(["X_Value", *(name for name, _, _ in signals), "Comment"])]
    for index, values in enumerate(zip(*(x for _, _, x in signals))):
        lines.append("\t".join([f"{index / rate:.6f}" * with_times, *(f"{value:.10E}" for value in values)]))
    return "\n".join(lines) + "\n"


LVM_TOP = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n"


def write_lvm(path, rng, rate, signals):
    size, timed = pick(rng, [7, 1000]), bool(rng.integers(2))
    parts = [
        lvm_segment(rate, [(name, unit, x[at : at + size]) for name, unit, x in signals], at / rate, timed)
        for at in range(0, len(signals[0][2]), size)
    ]
    path.write_text((LVM_TOP + "".join(parts)).replace(".", pick(rng, ".,")), "utf-8")


def write_uff(path, rng, rate, signals):
    common = {"type": 58, "func_type": 1, "rsp_node": 1, "rsp_dir": 1, "ref_node": 0, "ref_dir": 0, "binary": 0}
    common |= {"abscissa_spec_data_type": 17, "abscissa_spacing": 1, "x": np.arange(len(signals[0][2])) / rate}
    common |= {"ordinate_spec_data_type": 0, "orddenom_spec_data_type": 0}
    plain = str.maketrans("²µ", "2u")
    sets = [common | {"id1": n, "data": x, "ordinate_axis_units_lab": unit.translate(plain)} for n, unit, x in signals]
    pyuff.UFF(str(path)).write_sets(sets, "add")


def v2_channel(number, values, old):
    blocks = [f"Corrected accelerogram   Chan {number:2}:  90 Deg", "Start time: 05/14/24, 10:21: 7.0 UTC"]
    for what, unit, factor in (("accel", "cm/sec2", 100), ("veloc", "cm/sec", 10), ("displ", "cm", 1)):
        ending = f"sec.  (units: {unit.replace('sec2', 'sec/sec')})" if old else f"sec, in {unit}. (8f10.5)"
        blocks.append(f"{len(values):6} points of {what} data equally spaced at  .020 {ending}")
        blocks += ["".join(f"{factor * x:10.5f}" for x in values[at : at + 8]) for at in range(0, len(values), 8)]
    text = "\n".join([*blocks, "/&  End of data\n"])
    return text.upper() if old else text


WRITERS = [
    *(write_text, write_xlsx, write_mat, write_npz, write_npy, write_hdf5),
    *(write_parquet, write_tdms, write_lvm, write_uff),
]
