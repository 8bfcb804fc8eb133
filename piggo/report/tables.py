"""Tables of results, for the console, CSV and LaTeX."""

import re
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

from piggo.report.jobs import SETTING_KEYS, Job, labels_of

QUANTITIES = "uva"
VIRTUAL = ("strain", "member_force")
MODEL_ORDER = (
    "interpolation",
    "expansion",
    "kalman",
    "gnode",
    "gekf",
    "nominal",
    "blackbox",
    "neural",
    "piggo",
    "oracle",
)
SIZE_ORDER = ("small", "medium", "large")
# The summary table of Haywood-Alexander, Duthé and Chatzi: NMSE of u, v and a, open loop and with their filter.
PAPER = {
    ("sobol", "small"): ("Sobol, 16 nodes", (4.077, 0.020, 0.013), (3.463, 0.034, 0.023)),
    ("sobol", "medium"): ("Sobol, 32 nodes", (24.538, 2.644, 2.730), (0.298, 0.016, 0.016)),
    ("bridge", "small"): ("Bridge, 8 m", (0.088, 0.052, 0.075), (0.051, 0.012, 0.026)),
    ("bridge", "medium"): ("Bridge, 16 m", (30.199, 0.377, 0.316), (0.758, 0.027, 0.052)),
}
PAPER_SETTING = {"sparsity": 75, "train_sparsity": 75, "noise": "snr25", "variant": ""}
NOT_APPLICABLE = "n/a"
MEASURES = {
    **{f"nmse_{q}": ("online", "nmse", q) for q in QUANTITIES},
    **{f"coverage_{q}": ("online", "coverage", q) for q in QUANTITIES},
    **{f"truth_nll_{q}": ("online", "truth_nll", q) for q in QUANTITIES},
    "law_error": ("law", "error"),
    "gate_auc": ("online", "gate_auc"),
    "load_nmse": ("online", "load_nmse"),
    **{f"{name}_{kind}": ("online", name, kind) for name in ("nmse", "coverage") for kind in VIRTUAL},
}


class Spread(NamedTuple):
    """Over seeds."""

    median: float
    low: float
    high: float

    @property
    def range(self) -> str:
        return "" if self.low == self.high else f"{number(self.low)} to {number(self.high)}"

    def __str__(self) -> str:
        return number(self.median)


class ResultTable(NamedTuple):
    header: list[str]
    rows: list[list[Any]]


def number(value: float | None) -> str:
    """Two significant figures."""
    if value is None:
        return "-"
    return f"{value:.0f}" if 10 <= abs(value) < 1e5 else f"{value:#.2g}".rstrip(".")


def spread(jobs: Sequence[Job], path: Sequence[str]) -> Spread | None:
    values = [value for job in jobs if (value := job.value(*path)) is not None]
    return Spread(statistics.median(values), min(values), max(values)) if values else None


def sort_key(value: Any) -> tuple[int, float, str]:
    order = (*SIZE_ORDER, *MODEL_ORDER)
    return (
        order.index(value) if value in order else len(order),
        value if isinstance(value, int | float) else 0,
        str(value),
    )


def _recency(job: Job) -> tuple[bool, float]:
    return bool(job.metrics), (job.folder / "metrics.json").stat().st_mtime if job.metrics else 0.0


def by_setting(jobs: Sequence[Job]) -> dict[tuple, list[Job]]:
    """Return each setting's jobs, one for each seed. Where a seed was run twice, the later result stands."""
    groups = dict[tuple, dict[Any, Job]]()
    for job in jobs:
        seeds, seed = groups.setdefault(labels_of(job), {}), job.settings["seed"]
        key = job.folder if seed == "?" else seed
        seeds[key] = max(seeds[key], job, key=_recency) if key in seeds else job
    ordered = sorted(groups, key=lambda labels: [sort_key(value) for value in labels])
    return {labels: list(groups[labels].values()) for labels in ordered}


def _count(jobs: Sequence[Job]) -> str:
    statuses = [job.status for job in jobs]
    if all(job.not_applicable for job in jobs):
        return NOT_APPLICABLE
    unfinished = [f"{statuses.count(status)} {status}" for status in ("failed", "missing") if status in statuses]
    return str(statuses.count("finished")) + (f" ({', '.join(unfinished)})" if unfinished else "")


def comparison_table(jobs: Sequence[Job]) -> ResultTable:
    """A row for each setting."""
    always = [f"nmse_{quantity}" for quantity in QUANTITIES]
    measures = {name: path for name, path in MEASURES.items() if name in always or spread(jobs, path)}
    rows = [
        [*setting, _count(group), *(spread(group, path) for path in measures.values())]
        for setting, group in by_setting(jobs).items()
    ]
    return ResultTable([*SETTING_KEYS, "variant", "seeds", *measures], rows)


def case_table(jobs: Sequence[Job]) -> ResultTable:
    """NMSE, with a row for each case and quantity, and a column for each model."""
    cases, models = dict[str, dict[str, list[Job]]](), dict[str, None]()
    counted = (job for group in by_setting(jobs).values() for job in group)
    for job in sorted(counted, key=lambda job: (sort_key(job.settings["model"]), job.settings["variant"])):
        if job.settings.get("case"):
            model = f"{job.settings['model']} {job.settings['variant']}".strip()
            cases.setdefault(job.settings["system"], {}).setdefault(model, []).append(job)
            models[model] = None
    rows = []
    for case, groups in sorted(cases.items()):
        for quantity in (*QUANTITIES, *VIRTUAL):
            scores = {model: spread(group, ("online", "nmse", quantity)) for model, group in groups.items()}
            if known := {model: score for model, score in scores.items() if score}:
                cells = (scores.get(model) or _why_none(groups.get(model, [])) for model in models)
                rows.append([case, quantity, *cells, min(known, key=known.__getitem__)])
    return ResultTable(["case", "quantity", *models, "best"], rows)


def _why_none(jobs: Sequence[Job]) -> str | None:
    return None if not jobs else NOT_APPLICABLE if jobs[0].metrics else jobs[0].status


def summary_table(jobs: Sequence[Job]) -> ResultTable:
    """The paper's table, with our models under each of its rows; and then the systems that it does not have."""
    rows: list[list[Any]] = []
    for (system, size), (label, *figures) in PAPER.items():
        wanted = PAPER_SETTING | {"system": system, "size": size}
        groups = by_setting([job for job in jobs if all(job.settings[key] == value for key, value in wanted.items())])
        for method, values in zip(("paper: GNODE", "paper: GEKF"), figures) if groups else ():
            rows.append([label, method, "", *(f"{value:.3f}" for value in values)])
        for group in groups.values():
            scores = (spread(group, MEASURES[f"nmse_{q}"]) for q in QUANTITIES)
            rows.append([label, group[0].settings["model"], _count(group), *scores])
    in_paper = {system for system, _ in PAPER} if rows else set()
    others = by_setting([job for job in jobs if job.settings["system"] not in in_paper])
    keys = [key for key in (*SETTING_KEYS, "variant") if key not in ("system", "model")]
    varying = [key for key in keys if len({group[0].settings[key] for group in others.values()}) > 1]
    for group in others.values():
        own = group[0].settings
        details = [
            own[key] if key == "variant" else f"{key}={own[key]}" for key in varying if own[key] not in ("", None)
        ]
        scores = (spread(group, MEASURES[f"nmse_{q}"]) for q in QUANTITIES)
        rows.append([", ".join([str(own["system"]), *details]), own["model"], _count(group), *scores])
    return ResultTable(["structure", "model", "seeds", *(f"nmse_{q}" for q in QUANTITIES)], rows)


def job_table(jobs: Sequence[Job]) -> ResultTable:
    keys = (*SETTING_KEYS, "seed", "variant")
    paths = MEASURES | {f"seconds_{stage}": ("seconds", stage) for stage in ("train", "estimate")}
    rows = [
        [
            *(job.settings[key] for key in keys),
            job.status,
            *(job.value(*path) for path in paths.values()),
            job.cause or job.not_applicable,
            job.folder.name,
        ]
        for job in jobs
    ]
    return ResultTable([*keys, "status", *paths, "cause", "folder"], rows)


def csv_rows(table: ResultTable) -> list[list[Any]]:
    """A measure's spread becomes three columns."""
    wide = [
        name in MEASURES and any(isinstance(row[i], Spread) for row in table.rows)
        for i, name in enumerate(table.header)
    ]
    header = [[name, f"{name}_min", f"{name}_max"] if split else [name] for name, split in zip(table.header, wide)]
    rows: list[list[list[Any]]] = [
        [
            list(cell)[: 1 + 2 * split] if isinstance(cell, Spread) else [cell, *[None] * (2 * split)]
            for cell, split in zip(row, wide)
        ]
        for row in table.rows
    ]
    return [[part for cell in row for part in cell] for row in (header, *rows)]


def without_constants(table: ResultTable) -> ResultTable:
    """Drop the settings that every row shares, bar the system and the model."""
    droppable = {*SETTING_KEYS, "variant"} - {"system", "model"}
    kept = [
        i
        for i, name in enumerate(table.header)
        if name not in droppable or len({row[i] for row in table.rows}) > 1 or (name == "variant" and table.rows[0][i])
    ]
    return ResultTable([table.header[i] for i in kept], [[row[i] for i in kept] for row in table.rows])


def heading(name: str) -> str:
    return name.replace("_", " ").replace("nmse", "NMSE").replace("auc", "AUC").replace("coverage", "2σ")


def latex(table: ResultTable) -> str:
    """For the booktabs package."""
    special = {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "σ": r"$\sigma$",
        "-": "-{}",  # or two of them would be one dash
        "[": "{[}",  # or a row that begins with one would be an argument of the line break before it
    }

    def signed(value: float) -> str:
        return re.sub("^-", "$-$", number(value))

    def cell(value: Any) -> str:
        if isinstance(value, Spread):
            return signed(value.median) + f" ({signed(value.low)} to {signed(value.high)})" * bool(value.range)
        text = "-" if value is None else str(value)
        return re.sub(r"[\\~^<>|σ\[&%$#_{}]|-(?=-)", lambda match: special.get(match[0], "\\" + match[0]), text)

    lines = [" & ".join(map(cell, row)) + r" \\" for row in ([heading(name) for name in table.header], *table.rows)]
    columns = "".join("r" if name in MEASURES else "l" for name in table.header)
    body = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        lines[0],
        r"\midrule",
        *lines[1:],
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(body) + "\n"


def plain_table(table: ResultTable) -> str:
    rows = [
        [heading(name) for name in table.header],
        *(["-" if c is None else str(c) for c in row] for row in table.rows),
    ]
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows)


def console_table(jobs: Sequence[Job]) -> str:
    text = "Online results, as medians over seeds:\n" + plain_table(without_constants(comparison_table(jobs)))
    if len((cases := case_table(jobs)).header) > 4:  # of several models
        text += "\n\nNMSE on each case; n/a marks a model that does not apply:\n" + plain_table(cases)
    reasons = dict.fromkeys(
        f"{job.settings['model']} does not apply: {job.not_applicable}" for job in jobs if job.not_applicable
    )
    return "\n".join([text, *reasons])
