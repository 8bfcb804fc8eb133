import warnings

import pytest
import yaml
from frames import BAR, loaded
from helpers import V2

import piggo
from piggo.io.structures import geometry, typed_yaml

GOOD = """\
nodes:
  1: {at: [0.0, 0.0], fixed: yes}
  no: {at: [0.0, 1.0], mass: 2}
  010: {at: [1, 0], Fixed: True}
edges:
  - &spring {between: [1, no], stiffness: 2.4e7, damping: 0.1}
  - {<<: *spring, between: [010, no]}
rayleigh: {mass: 0.5, stiffness: 2e-4}
channels:
  shaker: {kind: force, node: no, direction: x, noise: 0.1, unit: kN}
  gauge: {kind: strain, edge: [no, 010], bias: unknown}
loads:
  wind: {node: no, direction: y}
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.yaml").write_bytes(text.encode(encoding))
    return piggo.load_structure(tmp_path / "s.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_values_are_read_as_typed(tmp_path, encoding):
    structure = load(tmp_path, ("# Brücke\n" + GOOD).replace("\n", "\r\n"), encoding)
    assert structure.node_names == ("1", "no", "010")
    assert structure.fixed.tolist() == [True, False, True]
    assert structure.stiffness.tolist() == [2.4e7, 2.4e7]
    assert structure.total_damping.tolist() == pytest.approx([4800.1, 4800.1])
    shaker, gauge = structure.channels
    assert (shaker.noise, gauge.edge, gauge.unknown_bias, structure.loads[0].direction) == (100.0, 1, True, 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[1, no]", "[1, tpo]", r"line 6 .*unknown node 'tpo'"),
        ("[0.0, 1.0]", "[0.0, 0.0]", r"edge 1 \(1-no\) has zero length"),
        ("mass: 2}", "mass: 0}", "'no' has a mass that is not positive"),
        ("mass: 2}", "mass: 2,5}", "line 3 .*Write decimals with a point"),
        ("mass: 2}", "mass: 2 kg}", "'2 kg' is not a number"),
        ("mass: 2}", "mass: .nan}", "not a number"),
        (", mass: 2}", "}", "needs a `mass`"),
        ("edges:", "  spare: {at: [5, 5], mass: 1}\nedges:", "'spare' has nothing attached"),
        ("edges:", "  no: {at: [5, 5], mass: 1}\nedges:", "line 5 .*'no' is given twice"),
        ("damping:", "dampng:", "unknown key 'dampng'. Did you mean 'damping'"),
        ("2.4e7", "-5", "stiffness that is not positive"),
        ("[1, 0]", "[1]", "1 coordinates; give 2"),
        ("direction: x", "direction: z", "unknown direction 'z'"),
        ("kind: force, node: no", "kind: force, node: 1", "this node is fixed"),
        ("unit: kN", "unit: mm", "'mm' is not a unit of force"),
        ("edge: [no, 010]", "edge: [1, 010]", "no edge"),
        ("wind", "shaker", "names a channel too"),
        ("  no:", "\tno:", "line 3: not valid YAML"),
        ("nodes:", "version: 99\nnewkey: 1\nnodes:", "newer than this PiGGO"),
        ("0.5", "[" * 30 + "]" * 30, "nested more than 20 deep"),
        ("{<<: *spring,", "&loop {<<: *loop,", "merges"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    assert old in GOOD
    with pytest.raises(piggo.InputError, match=r"s\.yaml.*" + message):
        load(tmp_path, GOOD.replace(old, new, 1))


def test_uncertainties_groups_and_spread_loads(tmp_path):
    structure = piggo.load_structure(V2 / "structure.yaml")
    assert structure.edge_uncertainty.tolist() == [0.4, 0.2, 0.2]
    assert (structure.mass_uncertainty, structure.damping_uncertainty, structure.gain_uncertainty) == (0.05, 1.0, 0.01)
    assert [(load.kind, load.nodes) for load in structure.loads] == [("ambient", ()), ("force", (2, 3))]
    plain = load(tmp_path, GOOD)
    assert (plain.mass_uncertainty, plain.damping_uncertainty, plain.gain_uncertainty) == (0.1, 0.7, 0.02)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{bearings: 0.4}", "{baerings: 0.4}", "no edge is in group 'baerings'. Did you mean 'bearings'"),
        (", group: bearings", "", "Give the edges a `group`"),
        ("mass: 0.05", "mass: 5", "line .* 1"),
        ("{kind: ambient}", "{kind: ambient, node: roof}", "acts everywhere, so it takes no 'node'"),
        ("[floor2, roof], direction", "[roof, roof], direction", "listed twice"),
        ("[floor2, roof], direction", "[ground, roof], direction", "this node is fixed"),
        ("{nodes:", "{node: roof, nodes:", "Give one or the other"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_in_those_are_named(tmp_path, old, new, message):
    text = (V2 / "structure.yaml").read_text()
    assert old in text
    with pytest.raises(piggo.InputError, match=r"s\.yaml.*" + message):
        load(tmp_path, text.replace(old, new, 1))


def test_too_many_nodes_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(geometry, "MAX_NODES", 2)
    with pytest.raises(piggo.InputError, match="3 entries, and there must be 1 to 2"):
        load(tmp_path, GOOD)


def test_a_list_of_very_many_items_is_refused_before_it_is_built(tmp_path, monkeypatch):
    monkeypatch.setattr(typed_yaml, "MAX_ITEMS", 100)
    monkeypatch.setattr(yaml, "compose", None)
    with pytest.raises(piggo.InputError, match="line 2: a list or a mapping has over 100 items"):
        load(tmp_path, "nodes: {}\nedges: [" + "[1, 2], " * 50 + "]")


def portal(**changes):
    """Two columns, with a girder whose ends are nodes of its own."""
    places = {"a": [0, 0], "b": [0, 3], "c": [4, 3], "d": [4, 0], "left": [0, 3], "right": [4, 1.5]}
    nodes = {name: {"at": at, "fixed": name in "ad"} | changes.get(name, {}) for name, at in places.items()}
    ends = {"first": ["a", "b"], "second": ["d", "c"], "girder": ["left", "right"]}
    beams = {name: {"between": between, "section": "bar"} for name, between in ends.items()}
    return {"nodes": nodes, "sections": {"bar": BAR}, "beams": beams}


def test_members_that_touch_but_are_not_joined_are_named(tmp_path):
    with pytest.warns(piggo.PiggoWarning) as caught:
        loaded(portal(), tmp_path)
    said = " ".join(str(warning.message) for warning in caught)
    assert "nodes 'b' and 'left' are at one point" in said
    assert "node 'right' lies on beam 'second'" in said
    with warnings.catch_warnings(action="error"):
        loaded(portal(left={"tied_to": "b"}, right={"at": [4, 3], "tied_to": "c"}), tmp_path)
