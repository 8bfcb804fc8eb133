"""What an engineer reads: units, the verdict's words, profiles over the height, named parts and a campaign's page."""

import html
import re

import numpy as np
import pytest
from frames import bridge, jacket, jointed_frame, loaded, sensor, straight
from helpers import EXAMPLES, V4, chain, smooth_force

import piggo
from piggo.cli import main
from piggo.core.estimate import Gaussian
from piggo.core.structure import Channel
from piggo.core.wording import Scale, quantity
from piggo.inference.diagnose.changes import change_lines
from piggo.report import style
from piggo.report.profiles import height_profiles, levels_of
from piggo.report.structure_figures import structure_figure

pytestmark = pytest.mark.filterwarnings("ignore:.*the simulation is poor")


def text_of(path):
    page = re.sub(r"<(script|style).*?</\1>|<img[^>]*>", "", path.read_text(), flags=re.S)
    return html.unescape(re.sub(r"\s+", " ", re.sub("<[^>]*>", " ", page)))


@pytest.mark.parametrize(
    ("arguments", "written"),
    [
        ((0.012345, "m", 0.00042), "12.3 ± 0.4 mm"),
        ((0.012345, "m", 0.00012), "12.35 ± 0.12 mm"),
        ((2.34e-7, "m"), "0.234 µm"),
        ((123456.0, "N", 7890.0), "123 ± 8 kN"),
        ((4.567e7, "N m", 1.2e7), "46 ± 12 MN m"),
        ((8.61e-5, "m/m", 1.5e-5), "86 ± 15 microstrain"),
        ((9.0e7, "Pa"), "90.0 MPa"),
        ((7.3e-13, "J", 94576.0), "0 ± 90 kJ"),
        ((-1e-9, "N", 50.0), "0 ± 50 N"),
        ((0.0, "m"), "0 µm"),
        ((1.0, "m/s^2", 1e-12), "1.000 ± 0.001 m/s²"),
    ],
)
def test_numbers_are_in_everyday_units_and_rounded_to_their_uncertainty(arguments, written):
    assert quantity(*arguments) == written


def test_rounding_errors_in_a_column_are_zero():
    assert Scale.of("m", np.array([0.25, 4.73e-18])).number(4.73e-18) == "0.0"


def test_changes_are_named_pooled_and_left_out_where_they_are_uncertain():
    structure = piggo.load_structure(EXAMPLES / "turbine.yaml")

    def lines(*factors):
        stiffness = Gaussian(structure.stiffness * factors, structure.stiffness * 0.04)
        others = {"part/pile": (1.2, 0.03), "part/upper": (1.1, 0.2), "modal damping/mode 1": (2.5, 0.3)}
        return change_lines(structure, {"stiffness": stiffness, "factors": others})

    assert lines(0.44, 0.44) == [
        "soil: 44 % of its stated stiffness (± 8)",
        "section pile: 120 % of its stated stiffness (± 6)",
        "mode 1: 250 % of its stated damping (± 60)",
    ]
    assert lines(1.0, 0.5)[0] == "soil (seabed-h0#2, about z): 50 % of its stated stiffness (± 8)"


@pytest.mark.filterwarnings("ignore:.*as rough")
def test_the_turbines_page_names_the_soil_and_has_no_raw_numbers(tmp_path):
    folder = V4 / "turbine"
    found = piggo.estimate(
        folder / "structure.yaml", folder / "record.csv", noise=piggo.load_noise(folder / "noise.json")
    )
    piggo.write_estimate_report(found, tmp_path / "e.html")
    text = text_of(tmp_path / "e.html").replace(str(folder), "")
    assert re.search(
        r"What the saved noise settings changed in the model soil.*: \d+ % of its stated stiffness \(± \d+\)", text
    )
    assert "Over the height" in text
    assert not re.findall(r"\de[-+]\d", text)


def peaks(estimate, axis="x"):
    return {profile.label: profile.peak for profile in height_profiles(estimate)[axis]}


def test_a_buildings_profiles_are_its_storeys_forces_and_drifts():
    structure = chain(4, channels=(Channel("g", "ground_acceleration", direction=0), Channel("f", "force", 3, 0)))
    values = {name: smooth_force(400, 0.01, 1.0, seed) for seed, name in enumerate("gf")}
    found = piggo.simulate(structure, piggo.Record(np.arange(400) / 100, values))
    profiles, forces = peaks(found), found.member_force.mean
    assert profiles["Displacement"][1:] == pytest.approx(np.abs(found.u.mean[..., 0]).max(axis=0))
    assert profiles["Drift ratio"][::2] == pytest.approx(np.abs(found.drift.mean).max(axis=0))
    assert profiles["Shear"][::2] == pytest.approx(np.abs(forces).max(axis=0), rel=1e-3)
    assert profiles["Moment"][:-1] == pytest.approx(np.abs(forces[:, ::-1].cumsum(axis=1)).max(axis=0)[::-1], rel=1e-3)


@pytest.mark.parametrize(("axis", "way"), [((0.0, 1.0), "x"), ((0.0, 0.0, 1.0), "x"), ((0.0, 0.0, 1.0), "y")])
def test_a_masts_moment_from_its_inertia_is_that_from_its_curvature(tmp_path, axis, way):
    description = straight(12, axis=axis) | {"damping_ratio": 0.01, "channels": {"f": sensor("force", "n9", way)}}
    description["nodes"]["n12"] |= {"mass": 20.0, "inertia": 4.0 if len(axis) == 2 else [4.0, 4.0, 1.0]}
    component = "moment_y" if len(axis) == 3 and way == "x" else "moment_z"
    description["virtual"] = {"foot": {"kind": "member_force", "beam": "b0", "at": 0, "component": component}}
    record = piggo.Record(np.arange(600) / 200, {"f": smooth_force(600, 0.005, 10.0, 0)})
    found = piggo.simulate(loaded(description, tmp_path), record)
    assert list(height_profiles(found)) == [way]
    assert peaks(found, way)["Moment"][0] == pytest.approx(np.abs(found.virtual["foot"].mean).max(), rel=0.02)


def test_only_what_stands_up_has_levels(tmp_path):
    counts = [
        len(levels_of(loaded(description, tmp_path))) for description in (jacket(), jointed_frame(3, 2), bridge())
    ]
    assert counts == [4, 4, 0]
    assert len(levels_of(piggo.load_structure(EXAMPLES / "building.yaml"))) == 5


def test_sections_groups_and_springs_are_named_on_the_picture():
    with style.styled():
        figure = structure_figure(piggo.load_structure(EXAMPLES / "turbine.yaml"))
    words = "\n".join(text.get_text() for text in (*figure.legends[0].get_texts(), *figure.axes[0].texts))
    for name in "section pile", "section lower", "section upper", "group soil", "along x", "about z", "seabed, h0":
        assert name in words


HEADER = "start,record,duration,frequency1,weld.equivalent_range,weld.equivalent_range.low,weld.equivalent_range.high,"
HEADER += "weld.damage,weld.damage.low,weld.damage.high,weld.damage.cumulative,left_out_nmse,warnings,failure"
ROWS = [
    "2026-01-01 00:00:00,a.csv,43200,0.31,5e-5,4e-5,6e-5,1e-4,5e-5,2e-4,1e-4,0.1,,",
    "2026-01-02 00:00:00,<b>.csv,43200,0.30,5e-5,4e-5,6e-5,1e-4,5e-5,2e-4,2e-4,0.9,a sensor is loose,",
    ",c.csv,,,,,,,,,2e-4,,,it is cut short",
]


@pytest.mark.parametrize("is_graded", [True, False], ids=["today's table", "a release's"])
def test_a_campaigns_page_has_its_life_and_each_records_grade(tmp_path, is_graded):
    ends = [",grade,weld.unit,weld.slope", ",good,m/m,3", ",poor,m/m,3", ",,m/m,3"]
    (tmp_path / "campaign.csv").write_text("".join(f"{x}{end * is_graded}\n" for x, end in zip([HEADER, *ROWS], ends)))
    assert main(["report", str(tmp_path)]) == 0
    text = text_of(tmp_path / "report.html")
    assert "14 (6.8 to 27)" in text  # a day does 2e-4 of damage
    assert ("1 good, 1 poor and 1 failed" if is_graded else "2 not graded and 1 failed") in text
    assert ("50.0 (40.0 to 60.0) microstrain" in text) == is_graded
    assert re.search("<b>.csv .* a sensor is loose .* it is cut short", text)
    assert (tmp_path / "report.html").read_text().count("<img") == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no records"),
        (HEADER, "no records"),
        (f"{HEADER}\n{ROWS[0][:30]}", "line 2: it has 3 cells, for 14 headings"),
        (f"{HEADER}\n\n{ROWS[0].replace('0.31', 'x')}", "line 3, under 'frequency1': 'x' is not"),
        (f"{HEADER}\n{ROWS[0].replace('43200', 'inf')}", "line 2, under 'duration': 'inf' is not"),
        (f"{HEADER}\n{ROWS[0].replace('43200', '')}", "line 2, under 'duration': the cell is empty"),
        (f"{HEADER}\n{ROWS[0].replace('2026-01-01', '01/02/2026')}", "line 2, under 'start': '01/02/2026 00:00:00'"),
        (f"{HEADER},grade\n{ROWS[0]},fine", "line 2, under 'grade': 'fine' is not"),
        (f"{HEADER}\n{ROWS[0]}".replace(",", ";"), "line 1: there is no heading 'start' between commas"),
    ],
)
def test_a_damaged_campaign_table_gets_a_message(tmp_path, capsys, content, message):
    (tmp_path / "campaign.csv").write_text(content)
    assert main(["report", str(tmp_path)]) == 2
    assert re.search(f"{message}.*Run `piggo campaign` again", capsys.readouterr().err)


def test_notes_and_empty_rows_in_a_campaigns_table_change_nothing(tmp_path):
    lines = [f"{HEADER},my notes", f"{ROWS[0]},check this", "," * 14, "  ", *(f"{row}," for row in ROWS[1:])]
    (tmp_path / "campaign.csv").write_text("\n".join(lines).replace(",", ", "))
    assert main(["report", str(tmp_path)]) == 0
    assert all(words in text_of(tmp_path / "report.html") for words in ("There are 3 records", "14 (6.8 to 27)"))
