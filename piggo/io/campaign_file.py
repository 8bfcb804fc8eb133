"""What a campaign keeps of each record, as JSON."""

import hashlib
import json
import re
from dataclasses import dataclass, field
from pathlib import Path

from piggo.core.fatigue import Band
from piggo.core.provenance import Provenance
from piggo.io.archive import PROVENANCE, StoredKeys, check_version, provenance_from
from piggo.io.outputs import write_text

VERSION = 3


@dataclass(frozen=True, kw_only=True)
class Outcome:
    key: str  # that of its provenance
    failure: str = ""
    start: str = ""  # ISO 8601, if the file gives a date
    duration: float | None = None  # s
    frequencies: list[float] = field(default_factory=list)  # Hz
    ranges: dict[str, Band] = field(default_factory=dict)  # by virtual channel: damage-equivalent, at 1 Hz
    damage: dict[str, Band] = field(default_factory=dict)
    left_out: float | None = None  # the worst NMSE at a sensor that was held out
    warnings: list[str] = field(default_factory=list)
    grade: str = ""  # the worst of those that bear on its results; version 1 has none
    # These are from version 3 on.
    provenance: Provenance | None = None
    name: str = ""  # the record's path, as it was first typed
    path: str = ""  # and in full
    stamp: str = ""  # of its files, when the provenance's digest of them was made
    samples: str = ""  # a digest of its times and readings, which a copy shares whatever its format
    landmarks: dict[str, float] = field(default_factory=dict)  # digests of a few readings, and their times in it
    covers: list[list[float]] = field(default_factory=list)  # the stretches between its gaps: s from its first sample
    skipped: list[list[float]] = field(default_factory=list)  # those that were not counted, since another has them
    residues: dict[str, list[float]] = field(default_factory=dict)  # by virtual channel: see `ChannelFatigue`


OUTCOME = StoredKeys(
    Outcome,
    "key failure start duration frequencies ranges damage left_out warnings grade "
    "provenance name path stamp samples landmarks covers skipped residues",
)


def outcome_path(folder: Path, record: Path) -> Path:
    digest = hashlib.sha256(bytes(record.resolve())).hexdigest()[:12]
    return folder / "records" / f"{re.sub(r'[^0-9A-Za-z_-]', '_', record.stem)[:80]}.{digest}.json"


def save_outcome(outcome: Outcome, path: Path) -> None:
    fields = {"format": "piggo campaign", "version": VERSION, **OUTCOME.write(outcome)}
    fields["provenance"] = outcome.provenance and PROVENANCE.write(outcome.provenance)
    write_text(path, json.dumps(fields, indent=1, allow_nan=False) + "\n")


def load_outcome(path: Path) -> Outcome | None:
    """None if it is missing or damaged: the record is then simply done again."""
    try:
        fields = json.loads(path.read_bytes())
        version = fields.pop("version")
        if not (isinstance(version, int) and version > VERSION):
            for name in ("ranges", "damage"):
                fields[name] = {channel: Band(*map(float, band)) for channel, band in fields[name].items()}
            fields["provenance"] = provenance_from(fields.get("provenance"))
            del fields["format"]
            return OUTCOME.read(fields)
    except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return None
    check_version(fields | {"version": version}, path, "campaign", VERSION)  # never overwrite a newer PiGGO's work
    return None
