"""What the rows above a header say: the rate, the count of samples, the start and the units."""

import math
import re
from collections.abc import Iterator, Sequence

from piggo.io.records.cells import parse_number, settled_mark
from piggo.io.records.headings import is_surely_unit, may_be_unit
from piggo.io.records.moments import moment_or_none
from piggo.io.records.table import Title
from piggo.io.units import factor_of, is_raw, is_unit

LONGEST_LINE = 1000  # characters that are looked at
_VALUE = (
    r"(?:[ _]*[\[(]?(?:in )?(?P<before>[^\s\d\[\]():=]*[^\W\d]|1/s)[\])]?)?[\s:=\"]*"
    r"(?P<number>(?:\d{1,3}(?: \d{3})+|\d*\.?\d+(?:,\d+)?)(?:e[-+]?\d+)?)\.?(?![\d.:/])"
    r"[\s\[(]*(?P<after>1/s|[^\s\d\[\]():=,;]+(?: ?(?:/|per) ?[a-z]+)?)?"
)
# In order of trust. Each has a name for a rate, and one for its inverse. FS is also a sensor's full scale.
_RATE_NAMES = (
    (r"sampl\w*?[ _]?(?:rate|freq(?:uency|\.)?)|abtast(?:rate|frequenz)", r"sampl\w*?[ _]?(?:interval|period)"),
    (r"(?:update|output|scan|acquisition)[ _]?rate", r"time[ _]?(?:step|increment)|delta[ _]?t\b|\bdt\b"),
    (r"\bfs(?![a-gi-z])", r"(?!)"),
)
_PER_SECOND = re.compile(r"(k|m)?(?:hz|hertz|sps|(?:1|s|sa|samples?|pts|points|scans)? ?(?:/|per) ?(\w+))", re.I)
_COUNT = re.compile(
    r"(?:\bnpts|\b(?:number|no\.?|num) ?(?:of )?(?:data )?(?:samples|points|values)"
    r"|\b(?:n_?|total )?(?:samples|points))[\s:=]+(\d+)(?!\d|[.,:]\d| ?(?:hz|sps|/))"
    r"|(?<![\d.,])(\d+) (?:data )?(?:samples|points|values|pts)\b(?! ?(?:/|per\b))",
    re.I,
)
_START = re.compile(
    r"(?:start|trigger)\w*[ _]?(?:date|time|at)?\W*?(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})?[ T_\t]*"
    r"(\d\d?:\d\d:\d\d)(?:[._,](\d+))?",
    re.I,
)
_UNITS = re.compile(
    r"(?:(?:\b[xy]?|_|eng\w{0,8}?)units?(?:[ _](?:label|of measure\w*))?|\b(?:eu|uom|einheit(?:en)?|unités?))"
    r"(?: of | *[:=\t]| (?=[\[(]))\s*(.+)|\b(?:accel\w*|forces?|loads?|displ\w*|veloc\w*|strains?|time|values|data)"
    r" (?:is |are )?in ([^\s,;]+)|^TIMESERIES .*, ([^\s,]+)$",
    re.I,
)
_QUANTITY_IN = re.compile(r"\b(?:acc\w*|forces?|loads?|displ\w*|veloc\w*|strains?) ?[\[(]([^\])]+)", re.I)
_OF_THE_SENSOR = re.compile(r"range|scale|sensitiv|max|peak|limit|trigger|threshold|resolution|interval|step", re.I)


def _rate(match: re.Match[str], interval: bool) -> float:
    """NaN if the words give none."""
    mark = settled_mark([match["number"]]) or ("." if "," not in match["number"] else None)
    number = parse_number(match["number"], mark) if mark else math.nan
    for unit in (text.rstrip(".") for text in (match["before"], match["after"]) if text):
        per = _PER_SECOND.fullmatch(unit)
        if per and (seconds := factor_of(per[2] or "s", "time")):
            return number * {"k": 1e3, "K": 1e3, "M": 1e6, "m": math.nan}.get(per[1], 1.0) / seconds
        if seconds := factor_of(unit, "time"):
            return 1 / (number * seconds) if number else math.nan
        if is_unit(unit) or may_be_unit(unit) or re.search("/|per", unit):
            return math.nan
    return number if not interval else 1 / number if 0 < number < 1 else math.nan


def _rates(lines: Sequence[str]) -> Iterator[dict[str, float]]:
    """For each level of trust, the words that state a rate, and that rate."""
    for level, names in enumerate(_RATE_NAMES):
        found = {}
        for line in lines:
            for interval, name in enumerate(names):
                for match in re.finditer(f"(?:{name}){_VALUE}", line, re.I):
                    rate = _rate(match, bool(interval))
                    if level == 0 or (rate > 0 and not re.search("range|scale", line, re.I)):
                        found[" ".join(match[0].split())] = rate
            if level == 1:
                found |= {m[0]: float(m[1]) for m in re.finditer(r"(?<![\d.,])(\d+\.?\d*) sps\b", line, re.I)}
        yield found


def _units(lines: Sequence[str]) -> Iterator[str]:
    for match in (match for line in lines for match in _UNITS.finditer(line)):
        for text in re.split(r"[,;\t]", match[match.lastindex or 0]):
            text = text.strip(' "[]().')
            first = text.partition(" ")[0].rstrip(".")
            if not re.fullmatch(r"[\d\W]*|[A-Za-z]", text) or text in ("g", "G", "N", "V", "m", "s"):
                yield from [unit for unit in (text, first) if is_unit(unit)][:1] or [text] * is_surely_unit(first)


def _loose_units(lines: Sequence[str]) -> Iterator[str]:
    """As in `Channel 2: g` and `Acceleration (g)`."""
    for line in (line for line in lines if not _OF_THE_SENSOR.search(line)):
        alone = (
            [cell.strip(' "[]()') for cell in re.split(r"[:=\t]", line)[1:]] if not re.search(r"\t *\d", line) else []
        )
        for text in [*alone, *(match[1] for match in _QUANTITY_IN.finditer(line))]:
            yield from [text] if is_unit(text) and not is_raw(text) and re.fullmatch(r"g|\D\S+", text) else ()


def read_title(rows: Sequence[Sequence[str]], separator: str) -> Title:
    # A comma between digits was not a separator, unless the number has a cell of its own.
    lines = [getattr(row, "line", None) or "\t".join(row) for row in rows]
    if separator == ",":
        lines = [re.sub(r"(?<=[:= ])(\d+)\t(?=\d)", r"\1,", line) for line in lines]
    lines = [line[:LONGEST_LINE].strip() for line in lines]
    whole, rates = "\n".join(lines), next((found for found in _rates(lines) if found), {})
    values = list(rates.values())
    clear = bool(values) and all(0 < value < math.inf and abs(value / values[0] - 1) < 0.02 for value in values)
    count, start = _COUNT.search(whole), _START.search(whole)
    status = re.search(r"sync ?status\W*(un|not)?", whole, re.I)
    return Title(
        rate=values[0] if clear else None,
        unclear_rate=" and ".join(f"'{words}'" for words in rates) if rates and not clear else None,
        count=int(count[1] or count[2]) if count else None,
        start=moment_or_none(f"{start[1] or ''} {start[2]}.{start[3] or 0}") if start else None,
        units=tuple(_units([line.replace("\t ", ", ") for line in lines])),
        loose_units=tuple(unit for unit in _loose_units(lines) if not factor_of(unit, "time")),
        synchronised=not status[1] if status else None,
    )
