"""What a file's named fields say of its signals: their rate, start, unit and scale."""

import contextlib
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from piggo.io.records.headings import words_of
from piggo.io.records.moments import DAY, EPOCH, UNIX_TIMES, moment_or_none
from piggo.io.records.table import StartTime
from piggo.io.records.titles import read_title
from piggo.io.units import factor_of

LONGEST_LIST = 10_000  # of names or units
_RATE = r"(?:fs|sr|(?:time)?sampl(?:e|ing)(?:rate|freq|frequency)|rate)(?:in)?(?P<unit>k?hz|sps)?"
_STEP = r"(?:dt|deltat|timestep|sampl(?:e|ing)(?:interval|period))(?:in)?(?P<unit>[mun]?s(?:ec)?|\w*seconds)?"
_START = (
    r"(?:(?:wf|record|recording|acq|acquisition)?start(?:ing)?(?:time|date|datetime|timestamp)?|t0|tstart|timestart"
    r"|timeoffset|begintime|firstsampletime)(?:utc)?(?P<unit>[mun]?s)?"
)
_SURE_FACTOR = r"conversion(?:factor)?|scal(?:e|ing)(?:factor)?|multiplier"
_ANY_FACTOR = (
    r"\w*(?:scal[ei]|conver|gain|factor|sensitiv|calib|slope|lsb|resolution|coef|multipl|quantum|bitweight"
    r"|per(?:count|bit|digit|step|unit)|(?:counts?|bits?|digits?)(?:per|to))\w*"
)
_UNIT_WORD = re.compile(r"([xyt]|eng|engineering|phys|physical)?units?(string|label|name)?|eu|uom|einheit(en)?|unités?")
_SIEVE = re.compile("|".join((_RATE, _STEP, _START, _ANY_FACTOR[3:-3])).replace("?P<unit>", ""))
MATLAB_DAYS, MATLAB_2000 = (7.2e5, 7.7e5), 730486


class Described(NamedTuple):
    """An array with attributes of its own."""

    array: np.ndarray
    attributes: dict[str, Any]


def plain(value: Any) -> Any:
    """A lone number or text as Python's own, and JSON unpacked; anything else as it is."""
    value = value.array if isinstance(value, Described) else value
    if isinstance(value, np.ndarray | np.generic) and value.size == 1 and value.dtype.kind in "fiuSUO":
        value = value.item()
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeError:
            value = value.decode("cp1252", "replace")
    if isinstance(value, str) and value[:1] in ("{", "[") and len(value) < 2**20:
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(value)
    return value


def texts_of(value: Any) -> list[str] | None:
    """Of a text, or a list of them. An empty entry counts as an empty text."""
    value = plain(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "SUO" and value.size <= LONGEST_LIST:
        value = list(value.ravel())
    if not isinstance(value, list) or len(value) > LONGEST_LIST:
        return [value.strip()] if isinstance(value, str) else None
    items = ["" if item is None or getattr(item, "size", 1) == 0 else plain(item) for item in value]
    return [item.strip() for item in items] if items and all(isinstance(item, str) for item in items) else None


def unit_key(key: str) -> list[str] | None:
    """The other words of a key such as `top_unit`; None for a key that is not about a unit."""
    words = words_of(key)
    found = [match for word in words if (match := _UNIT_WORD.fullmatch(word))]
    others = [word for word in words if not _UNIT_WORD.fullmatch(word)]
    return [*others, *(match[1] for match in found if match[1])] if found else None


def may_describe(key: str) -> bool:
    """A quick sieve, since a struct may have thousands of signals."""
    return bool(_SIEVE.search("".join(words_of(key)))) or unit_key(key) is not None


def _stated(fields: dict[str, Any], kind: str, owner: str) -> Iterator[tuple[str, Any, str]]:
    """Fields such as `fs`, or with an `owner` such as `fs_top` and `top_fs`: each key, value and unit."""
    own = "".join(words_of(owner))
    for key, value in fields.items():
        joined = "".join(words_of(key))
        stems = [stem for stem in {joined.removeprefix(own), joined.removesuffix(own)} if not own or stem != joined]
        if found := next(filter(None, (re.fullmatch(kind, stem) for stem in stems)), None):
            beside = [given for other, given in fields.items() if unit_key(other) == words_of(key)]
            attributes = value.attributes if isinstance(value, Described) else {}
            beside += [given for other, given in attributes.items() if unit_key(other) is not None]
            units = [found.groupdict().get("unit"), *(text for given in beside for text in texts_of(given) or ())]
            yield key, plain(value), next(filter(None, units), "")


def _time_unit(fields: dict[str, Any]) -> str:
    given = (value for key, value in fields.items() if unit_key(key) in (["time"], ["t"]))
    return next((text for value in given for text in texts_of(value) or ()), "")


def rates_in(fields: dict[str, Any], owner: str = "") -> list[float]:
    """In Hz. A value may be text, as in `100,00` and `2 kHz`."""
    rates = []
    for title, kind in (("Sample rate", _RATE), ("Sample interval", _STEP)):
        for _, value, unit in _stated(fields, kind, owner):
            unit = unit or (_time_unit(fields) if kind == _STEP else "")
            if isinstance(value, str):
                rates.append(read_title([[f"{title}: {value} {unit}"]], "\t").rate)
            elif isinstance(value, int | float) and 0 < value < np.inf:
                one = read_title([[f"{title}: 1 {unit}"]], "\t").rate if unit else 1.0
                rates.append(one and (one * value if kind == _RATE else one / value))
    return [float(rate) for rate in rates if rate]


def _start(value: Any, unit: str) -> StartTime | None:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1 and value.dtype.kind == "M":
        value = str(np.ravel(value)[0])
    if isinstance(value, str) and not re.fullmatch(r"[-+]?\d+\.?\d*", value.strip()):
        seconds = moment_or_none(value)
        return None if seconds is None else StartTime(seconds, bool(re.match(r"\s*\d{4}\D", value)))
    value = (float(value) if "." in value else int(value)) if isinstance(value, str) else value
    if not isinstance(value, int | float) or not abs(value) < 1e30:
        return None
    for per_second in (1, 10**3, 10**6, 10**9):  # subtracted first, so that nanoseconds keep their digits
        if UNIX_TIMES[0] < value / per_second < UNIX_TIMES[1]:
            return StartTime((value - int(EPOCH.timestamp()) * per_second) / per_second, True)
    if not unit and MATLAB_DAYS[0] < value < MATLAB_DAYS[1]:
        return StartTime((value - MATLAB_2000) * DAY, True)
    return StartTime(value * (factor_of(unit, "time") or 1.0), False)


def start_in(fields: dict[str, Any], owner: str = "") -> StartTime | None:
    """A date and an offset from it add up."""
    starts = [start for _, value, unit in _stated(fields, _START, owner) if (start := _start(value, unit))]
    dates, offsets = ([start.seconds for start in starts if start.is_date == kind] for kind in (True, False))
    return StartTime(max(dates, default=0.0) + max(offsets, default=0.0), bool(dates)) if starts else None


def factor_in(fields: dict[str, Any], owner: str, of_integers: bool) -> str | None:
    """The words of a factor that the values may still need. Beside real numbers, a sensitivity is only a remark."""
    for key, value, _ in _stated(fields, _ANY_FACTOR if of_integers else _SURE_FACTOR, owner):
        with contextlib.suppress(ValueError, TypeError):
            numbers = np.asarray(value, float).ravel()
            if 0 < len(numbers) <= LONGEST_LIST and not re.search("(?i)time|full", key) and (numbers != 1).any():
                return f"`{key}` of {', '.join(f'{number:g}' for number in numbers[:4])}"
    return None
