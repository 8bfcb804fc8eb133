"""Which format a file is in, by its content."""

import importlib
import re
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path

from piggo.core.errors import InputError
from piggo.core.structure import RecordFormat
from piggo.io.files import marked_encoding, reading
from piggo.io.records.table import Table

Reader = Callable[[Path, Sequence[str], RecordFormat], Table]

LOOKED_AT = 2**14  # bytes
HDF5_MARK = b"\x89HDF\r\n\x1a\n"
# A module of this package, and how its files begin.
BINARY = {
    "matlab": rb"MATLAB \d\.\d MAT-file",
    "npy": rb"\x93NUMPY",
    "parquet": rb"PAR1[\0-\x1f]",
    "tdms": rb"TDSm",
    "wav": rb"(?:RIFF|RIFX|RF64)....WAVE",
    "uff": rb"(?:\xef\xbb\xbf)?\s* {3,4}-1 *\r?\n +\d+b?\s",
}
TEXT = {
    "lvm": r"LabVIEW Measurement(?=.*^X_Value)",
    "knet": r"Origin Time .*^Scale Factor ",
    "csmip": r"(?i:\s*(?:un)?corrected accelerogram|.*^ *\d+ +points of accel data equally spaced)",
    "peer": r"(?i:[^\n]*\bPEER\b(?:[^\n]*\n){1,5}[^\n]*NPTS)",
}
# For files that begin with no mark: the oldest MATLAB files, and any whose start is lost.
BY_SUFFIX = {".mat": "matlab", ".uff": "uff", ".unv": "uff", ".uff58": "uff", ".tdms": "tdms", ".xlsx": "xlsx"}
NOT_READ = {
    "an old Excel workbook (.xls)": rb"\xd0\xcf\x11\xe0",
    "a compressed file": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|Rar!\x1a",
    "the index of a TDMS file": rb"TDSh",
    "an ASAM MDF file": rb"MDF     |UnFinMF ",
    "an Arrow or Feather file": rb"ARROW1\0",
    "a classic netCDF file": rb"CDF[\x01\x02\x05]",
    "an SQLite database": rb"SQLite format 3\0",
    "a Python pickle": rb"\x80[\x02-\x05][\x95}\]c(]",
    "compressed audio": rb"fLaC\0|OggS\0|ID3[\x02-\x04]",
    "a document or a picture": rb"%PDF-|\x89PNG|\xff\xd8\xff",
}


def not_supported(path: Path, what: str) -> InputError:
    return InputError(f"{path}: this is {what}, which is not supported. Unpack it, or export the record as CSV.")


def _inside_zip(path: Path) -> str:
    with reading(path, "a zip archive, and it is not a text file"), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return "xlsx"
    if any(name.endswith(".npy") for name in names):
        return "npz"
    raise not_supported(path, "an OpenDocument file" if "content.xml" in names else "a zip archive")


def _format_of(path: Path, encoding: str | None) -> str:
    with reading(path, "a file"), path.open("rb") as file:
        start = file.read(LOOKED_AT)
    suffix = path.suffix.lower()
    if start.startswith(b"PK\x03\x04"):
        return _inside_zip(path)
    if found := [name for name, mark in BINARY.items() if re.match(mark, start, re.S)]:
        return found[0]
    if any(start[at:].startswith(HDF5_MARK) for at in (0, 512, 1024, 2048, 4096)):
        return "matlab" if suffix == ".mat" else "hdf5"
    if found := [what for what, mark in NOT_READ.items() if re.match(mark, start)]:
        raise not_supported(path, found[0])
    wide = marked_encoding(start) or (encoding if re.match(r"(?i)utf.?(16|32)", encoding or "") else None)
    text = start.decode(marked_encoding(start) or "latin-1", "replace").rstrip("\0\x1a")
    if len(re.findall(r"[\0-\x06\x0e-\x19]", text)) > len(text) / 100 and (marked_encoding(start) or not wide):
        return BY_SUFFIX.get(suffix, "seismic")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if found := [name for name, mark in TEXT.items() if re.match(mark, text, re.S | re.M)]:
        return found[0]
    if re.search(r"^WID2 ", text, re.M) or suffix in (".saca", ".sacxy"):
        return "seismic"
    if suffix in (".at2", ".vt2", ".dt2") and "NPTS" in text.upper():
        return "peer"
    return "uff" if BY_SUFFIX.get(suffix) == "uff" and re.search(r"^ +-1 *$", text, re.M) else "long_text"


def reader_for(path: Path, encoding: str | None) -> Reader:
    """Each module has a `read`, and is imported only when it is needed."""
    return importlib.import_module(f"piggo.io.records.{_format_of(path, encoding)}").read
