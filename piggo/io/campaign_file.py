"""What a campaign keeps of each record, as JSON."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path

from piggo.core.fatigue import Band
from piggo.io.archive import check_version
from piggo.io.files import write_text

VERSION = 2


@dataclass(frozen=True, kw_only=True)
class Outcome:
    key: str  # a digest of all that the result depends on
    failure: str = ""
    start: str = ""  # ISO 8601, if the file gives a date
    duration: float | None = None  # s
    frequencies: list[float] = field(default_factory=list)  # Hz
    ranges: dict[str, Band] = field(default_factory=dict)  # by virtual channel: damage-equivalent, at 1 Hz
    damage: dict[str, Band] = field(default_factory=dict)
    left_out: float | None = None  # the worst NMSE at a sensor that was held out
    warnings: list[str] = field(default_factory=list)
    grade: str = ""  # the worst of those that bear on its results; version 1 has none


def outcome_path(folder: Path, record: Path) -> Path:
    digest = hashlib.sha256(bytes(record.resolve())).hexdigest()[:12]
    return folder / "records" / f"{re.sub(r'[^0-9A-Za-z_-]', '_', record.stem)[:80]}.{digest}.json"


def save_outcome(outcome: Outcome, path: Path) -> None:
    fields = {"format": "piggo campaign", "version": VERSION, **asdict(outcome)}
    write_text(path, json.dumps(fields, indent=2, allow_nan=False) + "\n")


def load_outcome(path: Path) -> Outcome | None:
    """None if it is missing or damaged: the record is then simply done again."""
    try:
        fields = json.loads(path.read_bytes())
        version = fields.pop("version")
        if not (isinstance(version, int) and version > VERSION):
            for name in ("ranges", "damage"):
                fields[name] = {channel: Band(*map(float, band)) for channel, band in fields[name].items()}
            del fields["format"]
            return Outcome(**fields)
    except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return None
    check_version(fields | {"version": version}, path, "campaign", VERSION)  # never overwrite a newer PiGGO's work
    return None
