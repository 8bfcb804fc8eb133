"""Draw the manual's pictures in docs/images: the tutorials', from their own commands, and that of the outside cases."""

import base64
import io
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from piggo.report.style import MODEL_COLOURS, WIDTH, png, styled

ROOT = Path(__file__).parents[1]
MARKERS = {"interpolation": "^", "expansion": "s", "kalman": "D", "gekf": "v", "piggo": "o"}
# Each picture's page, and how its caption starts.
PICTURES = {
    "tutorial-engineer.md": {
        "turbine-structure": ("check.html", "The structure"),
        "turbine-modes": ("modes.html", "The stabilisation"),
        "turbine-profiles": ("estimate.html", "The peak at each height"),
        "turbine-damage": ("campaign/report.html", "The fatigue damage"),
    },
    "tutorial-researcher.md": {
        "sweep-comparison": ("outputs/first/report.html", "Online NMSE on sobol"),
        "sweep-law": ("outputs/runs/report.html", "The learned law"),
    },
}


def save(content: bytes, name: str) -> None:
    Image.open(io.BytesIO(content)).convert("RGB").quantize(64).save(ROOT / f"docs/images/{name}.png", optimize=True)


def outside_cases() -> Figure:
    """From the table in docs/results.md."""
    section = (ROOT / "docs/results.md").read_text().partition("## On outside cases")[2]
    table = re.search(r"(^\|.*\n)+", section, re.M)[0].replace("*", "").replace("`", "").splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table)
    figure, labels, case = Figure(figsize=(WIDTH, 0.9 + 0.19 * len(rows))), [], ""
    axes = figure.subplots()
    for place, row in enumerate(rows):
        case, scores = (
            row[0] or case,
            {name: float(x) for name, x in zip(header, row) if name in MARKERS and x != "n/a"},
        )
        labels.append(f"{case}: {row[1]}")
        if min(scores, key=scores.get) != "piggo":
            axes.axhspan(place - 0.5, place + 0.5, color="#fbe9dd", linewidth=0, zorder=0, label="another method wins")
        for name, score in scores.items():
            size = 6 if name == "piggo" else 3.5
            axes.plot(score, place, MARKERS[name], color=MODEL_COLOURS[name], markersize=size, label=name)
    axes.set(xscale="log", xlabel="NMSE (lower is better)", ylim=(len(rows) - 0.5, -0.5))
    axes.set_yticks(range(len(rows)), labels, fontsize=7)
    axes.grid(color="#e6e6e6", linewidth=0.5)
    entries = dict(zip(*reversed(axes.get_legend_handles_labels())))
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=6, handletextpad=0.3)
    return figure


def tutorial(name: str) -> None:
    script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / name).read_text(), re.S))
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples", Path(folder, "examples"))
        subprocess.run(["bash", "-ec", f'PATH="{Path(sys.executable).parent}:$PATH"\n{script}'], cwd=folder, check=True)
        for picture, (page, caption) in PICTURES[name].items():
            found = re.search(f'base64,([^"]*)" alt="{caption}', Path(folder, page).read_text())
            save(base64.b64decode(found[1]), picture)


if __name__ == "__main__":
    with styled():
        save(png(outside_cases()), "outside-cases")
    for page in sys.argv[1:] or PICTURES:
        tutorial(page)
