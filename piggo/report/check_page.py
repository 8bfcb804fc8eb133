"""The drawing that goes with `piggo check`."""

from pathlib import Path

from piggo.analysis.check import Diagnosis
from piggo.core.errors import InputError
from piggo.core.structure import Structure
from piggo.io.files import PathLike
from piggo.io.outputs import atomic
from piggo.report.outline import is_placed
from piggo.report.page import embedded, write_page
from piggo.report.signal_figures import spectra_figure
from piggo.report.structure_figures import modes_figure, structure_figure
from piggo.report.style import png, styled

PICTURES = (".png", ".pdf", ".svg")


@styled()
def write_check(structure: Structure, diagnosis: Diagnosis, path: PathLike) -> None:
    """A page with the findings, the modes and the spectra, or a picture of the structure alone."""
    suffix, figures = Path(path).suffix.lower(), {"structure": structure_figure(structure)}
    if suffix in PICTURES:
        with atomic(path) as temporary:
            figures["structure"].savefig(temporary)
        return
    if suffix not in (".html", ".htm"):
        raise InputError(f"{path}: the drawing can be .html, {', '.join(PICTURES)}. Change the name's ending.")
    if is_placed(structure):
        figures["modes"] = modes_figure(structure)
    if diagnosis.spectra:
        figures["spectra"] = spectra_figure(diagnosis.spectra, diagnosis.frequencies)
    sources = {name: embedded(png(figure)) for name, figure in figures.items()}
    write_page("check.html", path, title="PiGGO check", diagnosis=diagnosis, figures=sources)
