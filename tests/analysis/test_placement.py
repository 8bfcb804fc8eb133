"""Where sensors go."""

import itertools
import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaml
from frames import gauge, loaded, sensor, straight
from helpers import EXAMPLES, V4, chain, sobol_case
from launching import QUIET, TINY, run_here

import piggo
from piggo.analysis.placement import layout, response, selection
from piggo.cli import main
from piggo.core.structure import Channel
from piggo.systems import placement


def span(**more):
    beam = straight(12, first=["x", "y"], last=["y"]) | {"damping_ratio": 0.02}
    return beam | {"loads": {"crowd": {"kind": "ambient"}}, **more}


def test_one_sensor_for_the_first_mode_goes_to_mid_span(tmp_path):
    structure = loaded(span(), tmp_path)
    first = piggo.check(structure).frequencies[0]
    (channel,) = piggo.place(structure, 1, band=(0.5 * first, 1.5 * first)).channels
    assert (structure.node_names[channel.node], channel.direction) == ("n6", 1)


def test_the_error_of_one_oscillator_is_wieners():
    """|H|² S r / (ω⁴ |H|² S + r), in displacement, under a flat force; the model's own errors are a few per cent."""
    exact = {"stiffness_uncertainty": 0.0, "mass_uncertainty": 0.0, "loads": (Channel("f", "force", 1, 0),)}
    structure = replace(chain(1, damping=8.0), virtual=(Channel("u", "displacement", 1, 0),), **exact)
    omega = 2 * np.pi * np.linspace(0.1, 10.0, 20_000)
    motion = 1 / np.abs(400 - omega**2 + 8.6j * omega) ** 2
    noise = 0.5**2 * np.mean(omega**4 * motion) / 2
    wanted = np.sum(motion * noise / (omega**4 * motion + noise)) / motion.sum()
    assert piggo.place(structure, 1, band=(0.1, 10.0), noise_ratio=0.5).nmse == pytest.approx([1, wanted], rel=0.06)


def test_the_choice_is_near_the_best_of_all_the_layouts():
    structure = replace(chain(8), loads=(Channel("wind", "ambient"),))
    found = piggo.place(structure, 3)
    expected = response.expected_response(structure, found.band)
    places = layout._alike(
        expected, expected.of_motion(expected.reduction.shapes, np.ones((8, 1)), 2)[:, None], 2, 0.05
    )
    design = selection.Design(expected, 0.05)
    errors = sorted(design.error(places.chosen(list(nodes))) for nodes in itertools.combinations(range(8), 3))
    assert errors[0] * 0.999 < found.nmse[-1] < errors[0] * 1.05 < errors[len(errors) // 2]
    assert np.all(np.diff(found.nmse) < 0)


def test_sensors_follow_the_targets_and_keep_away_from_what_is_there(tmp_path):
    def nodes(count=2, exclude=(), **more):
        return {
            channel.node for channel in piggo.place(loaded(span(**more), tmp_path), count, exclude=exclude).channels
        }

    near = nodes(1, virtual={"wanted": sensor("acceleration", "n2", "y")})
    assert near <= {1, 3}
    assert nodes(1, virtual={"wanted": sensor("acceleration", "n10", "y")}) <= {9, 11}
    assert nodes(exclude=["n?"]) <= {10, 11, 12}
    first = nodes(1)
    assert not first & nodes(1, channels={f"a{node}": sensor("acceleration", f"n{node}", "y") for node in first})


def test_loads_that_state_their_sizes_keep_their_ratio():
    """Two like masses, each on its own spring and under its own load."""
    loads = Channel("f1", "force", 1, 0, size=30.0), Channel("f2", "force", 2, 0, size=10.0)
    exact = {"stiffness_uncertainty": 0.0, "mass_uncertainty": 0.0, "loads": loads}
    expected = response.expected_response(replace(chain(2), edges=np.array([[0, 1], [0, 2]]), **exact), (1.0, 6.0))
    rows = expected.rows([Channel("u", "displacement", node, 0) for node in (1, 2)])
    first, second = (selection.variances(expected, row, 0) for row in rows)
    assert first / second == pytest.approx(9, rel=0.02)


def test_an_exact_model_under_a_measured_input_needs_less_than_a_rough_one(frame):
    exact = replace(frame, stiffness_uncertainty=0.0, mass_uncertainty=0.0)
    assert piggo.place(exact, 1).nmse[0] < piggo.place(replace(frame, stiffness_uncertainty=0.3), 1).nmse[0] / 3


def test_a_slow_load_calls_for_a_gauge_at_a_fibre_that_the_file_names(tmp_path):
    structure = loaded(span(virtual={"weld": gauge("b5", 1.0, 0.02)}), tmp_path)
    (channel,) = piggo.place(structure, 1, kinds=["acceleration", "strain"], band=(0.01, 1.0), exclude="b5").channels
    assert (channel.kind, channel.beam.y, channel.beam.number) == ("strain", 0.02, 6)
    with pytest.raises(piggo.InputError, match="only at a fibre"):
        piggo.place(loaded(span(), tmp_path), 1, kinds="strain")


def test_a_few_candidates_stand_for_many(tmp_path, monkeypatch):
    structure = loaded(straight(150) | {"damping_ratio": 0.02}, tmp_path)
    of_all = piggo.place(structure, 4).nmse[-1]
    monkeypatch.setattr(layout, "MAX_CANDIDATES", 40)
    assert piggo.place(structure, 4).nmse[-1] < 1.1 * of_all


@pytest.mark.slow
def test_optimal_placement_lets_a_plain_smoother_see_more():
    def error(seed, rule):
        case = sobol_case(24, 4.0, 87.5, seed, placement=rule)
        unmeasured = replace(case.structure, channels=case.structure.sensors, loads=case.structure.inputs)
        true = case.truth.motion.v
        return np.mean(np.sum((piggo.kalman(unmeasured, case.record).v.mean - true) ** 2, 0) / np.sum(true**2, 0))

    assert np.mean([np.log(error(seed, placement.optimal) / error(seed, placement.even)) for seed in range(3)]) < -0.1


def test_a_job_takes_it(tmp_path):
    scores = [run_here(tmp_path / x, *TINY[:2], *QUIET, "model=kalman", f"placement={x}") for x in ("even", "optimal")]
    assert scores[1]["online"]["nmse"]["a"] != scores[0]["online"]["nmse"]["a"]


FRAME = (EXAMPLES / "frame.yaml").read_text()
BARE = FRAME[: FRAME.index("channels:")]
SPELLINGS = {
    "as shipped": FRAME,
    "no channels, no last line end": BARE.rstrip(),
    "an empty key": BARE + "channels:\nloads: {wind: {kind: ambient}}\n",
    "empty braces": BARE + "Channels: {}  # to come\n",
    "one line": BARE + "channels: {a: {kind: velocity, node: roof}}\n",
    "blocks, and Windows": (
        BARE + "channels:\n    a:\n        kind: velocity\n        node: roof # top\n\n# end\n"
    ).replace("\n", "\r\n"),
    "an alias last": BARE
    + "channels:\n  a: &one {kind: velocity, node: roof}\n  c: {kind: velocity, node: floor1}\n  b: *one\n",
    "JSON": yaml.safe_dump(yaml.safe_load(BARE), default_flow_style=True),
    "odd names": "\ufeff"
    + FRAME.replace("floor1", "'no'").replace("floor3", '"三: #階, [a]"').replace("floor4", "'010'"),
    "names that are equal as numbers": FRAME.replace("floor1", "1.1").replace("floor3", "1.10"),
    "a marked end": "---\n" + BARE + "...\n",
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_the_file_keeps_its_text_and_gains_the_channels(tmp_path, text):
    source, copy = tmp_path / "s.yaml", tmp_path / "placed.yaml"
    source.write_bytes(text.encode())
    assert main(["place", str(source), "--count=3", "--kinds=acceleration,strain", "-o", str(copy)]) == 0
    wanted = piggo.place(source, 3, kinds=["acceleration", "strain"]).structure
    assert set(piggo.load_structure(copy).channels) == set(wanted.channels)
    assert len(wanted.channels) == len(piggo.load_structure(source).channels) + 3
    assert [line for line in text.splitlines() if line.startswith("#") and line not in copy.read_text()] == []


def test_a_copy_in_another_folder_finds_its_matrices(tmp_path):
    source, copy = shutil.copytree(V4, tmp_path / "model") / "structure.yaml", tmp_path / "plans/a/placed.yaml"
    assert main(["place", str(source), "--count=1", "-o", str(copy), "--report", str(tmp_path / "p.html")]) == 0
    assert piggo.check(copy).frequencies == pytest.approx(piggo.check(source).frequencies)
    assert (tmp_path / "p.html").read_text().count("<img") == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--count 0", "Ask for 1 to 100"),
        ("--count 4", "free places for such a sensor number 3"),
        ("--count 1 --exclude flor1", "floor1"),
        ("--count 1 --only roof", "free places for such a sensor number 0"),
        ("--count 1 --kinds stress", "Unknown kind of sensor"),
        ("--count 1 --band 5 1", "two rising frequencies"),
        ("--count 1 --noise-ratio nan", "out of range"),
        ("--count 1 -o examples/frame.yaml", "overwrite an input"),
    ],
)
def test_bad_requests_get_a_message(folder, capsys, flags, message):
    assert main(["place", "examples/frame.yaml", *flags.split()]) == 2
    assert message in capsys.readouterr().err
