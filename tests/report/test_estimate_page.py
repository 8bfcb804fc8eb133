"""The estimate's report, as a browser shows it."""

import base64
import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import V2, V3, assert_close, chain, random_law, random_record, random_structure, simple_noise
from pages import browser, in_si, opened, trace, trace_in_si  # noqa: F401

import piggo
from piggo.core.estimate import Estimate, Gaussian
from piggo.core.structure import Channel, Structure
from piggo.core.wording import quantity
from piggo.report import style, thinning
from piggo.report.structure_figures import structure_figure


def click_at(page, first, second, share):
    """On the drawn structure, this far from one node to another."""
    page.locator("#map").scroll_into_view_if_needed()
    x, y = page.evaluate(
        """([first, second, share]) => {
            const map = document.getElementById("map"), box = map.getBoundingClientRect(), axes = map._fullLayout;
            const points = JSON.parse(document.getElementById("explored").textContent).map.points;
            const [x, y] = points[first].map((start, i) => start + share * (points[second][i] - start));
            const pixel = (axis, value) => axis._offset + axis.l2p(value);
            return [box.left + pixel(axes.xaxis, x), box.top + pixel(axes.yaxis, y)];
        }""",
        [first, second, share],
    )
    page.mouse.move(x, y, steps=3)
    page.wait_for_selector("#map .hovertext")
    page.wait_for_timeout(400)  # or two clicks would be a double one
    page.mouse.click(x, y)


def shows(page, name):
    page.wait_for_function("name => document.getElementById('history-note').textContent.startsWith(name)", arg=name)


def assert_near(found, wanted):
    np.testing.assert_allclose(found, wanted, atol=2e-4 * np.abs(wanted).max())


@pytest.fixture(scope="module")
def estimate(frame, frame_record, frame_model):
    return piggo.estimate(frame, frame_record, frame_model)


def test_clicks_and_lists_show_a_places_history_band_and_spectrum(opened, estimate, frame_model):
    page = opened(estimate, frame_model)
    assert page.locator("h2").first.inner_text() == "Verdict"
    click_at(page, 3, 3, 0)
    shows(page, "floor3:")
    assert_near(trace(page, "history"), [estimate.time, 1e3 * estimate.u.mean[:, 2, 0]])
    assert "Displacement (mm)" in page.locator("#history .ytitle").text_content()
    np.testing.assert_allclose(trace(page, "history")[1], 1e3 * estimate.u.mean[:, 2, 0], atol=1e-2)
    band = trace(page, "history", 1)[1] - trace(page, "history", 0)[1]
    assert np.median(band[10:] / (4e3 * estimate.u.std[10:, 2, 0])) == pytest.approx(1, abs=0.05)
    frequency, density = trace(page, "spectrum")
    assert np.trapezoid(density, frequency) == pytest.approx(1e6 * estimate.u.mean[:, 2, 0].var(), rel=0.3)
    assert frequency[density.argmax()] == pytest.approx(estimate.frequencies[0], abs=0.4)

    box = page.locator("#history .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 50, steps=5)
    page.mouse.up()
    click_at(page, 1, 2, 0.45)
    shows(page, "floor1-floor2:")
    assert_near(trace(page, "history")[1], estimate.member_force.mean[:, 1] / in_si(page, "history", "y"))
    assert page.evaluate("document.getElementById('history').layout.xaxis.range") == pytest.approx([2, 4], abs=0.1)

    page.select_option("#kind", "Node")
    page.select_option("#place", "floor4")
    page.select_option("#quantity", "Acceleration")
    assert_near(trace(page, "history")[1], estimate.a.mean[:, 3, 0])

    page.select_option("#sensor", "acc5")
    assert_near(trace(page, "readings", 0)[1], estimate.record.values["acc5"])
    assert_near(trace(page, "readings")[1], estimate.expected["acc5"].mean)
    extension, force = trace_in_si(page, "law", 2)
    branch = frame_model.law.as_spline().branches(np.outer([1, 0, 0], extension))[0, :, 0]
    assert_near(force, np.median(estimate.structure.stiffness) * branch)
    upper = trace_in_si(page, "law", 1)[1]
    assert (upper >= force).all() and (upper > force).any()

    drift = estimate.u.mean[:, 2, 0] - estimate.u.mean[:, 1, 0]
    at = np.abs(drift).argmax()
    page.locator("details", has_text="Drift").locator("tr", has_text="floor2-floor3").locator("a").click()
    shows(page, "floor2-floor3:")
    page.wait_for_function("document.getElementById('history').layout.xaxis.range.reduce((a, b) => b - a) > 3")
    assert_near(trace(page, "history")[1], 1e3 * drift)
    peak = page.locator("details", has_text="Drift").locator("tr", has_text="floor2-floor3").locator("a").inner_text()
    assert float(peak.split(" ± ")[0]) == pytest.approx(1e3 * abs(drift[at]), abs=0.06)
    assert np.mean(page.evaluate("document.getElementById('history').layout.xaxis.range")) == pytest.approx(
        estimate.time[at]
    )


@pytest.mark.slow
def test_a_members_loop_and_energy_and_each_groups_law_are_shown(opened):
    folder, model = V3 / "bearings", piggo.load_model(V2 / "bearings.model")
    files = folder / "structure.yaml", folder / "record.csv"
    found = piggo.estimate(*files, model, noise=piggo.load_noise(folder / "noise.json"))
    page = opened(found, model)
    assert page.locator("#loop").is_hidden()
    page.select_option("#kind", "Member")
    page.wait_for_selector("#loop .scatterlayer")
    for shown, wanted in zip(trace_in_si(page, "loop"), (found.extension, found.member_force)):
        assert_close(shown, wanted.mean[:, 0], 2e-3)
    energy = quantity(found.dissipated_energy.mean[0], "J", 2 * found.dissipated_energy.std[0])
    assert energy in page.locator("table", has_text="residual deformation").inner_text()
    page.select_option("#part", "group bearing")
    assert len(trace(page, "map", 1)[0]) == 3 * found.structure.edge_groups.count("bearing")
    assert page.locator("#group option").all_text_contents() == ["bearing", "elastic"]
    areas = []
    for group in ("bearing", "elastic"):
        page.select_option("#group", group)
        extension, force = trace_in_si(page, "law", 2)
        areas.append(np.trapezoid(force, extension) / (6e7 * extension.max() ** 2))
    assert areas[0] > 0.01 > abs(areas[1])


@pytest.mark.parametrize("dim", [1, 3])
def test_drift_and_expected_readings_agree_with_the_covariance(dim):
    structure = random_structure(dim, 0)
    structure = replace(structure, position=structure.position[:, ::-1] * [0.1, 0.1, 1][-dim:])  # stood upright
    options, record = piggo.FilterOptions(guard=False), random_record(structure, 20, 0)
    found = piggo.estimate(structure, record, options=options, noise=simple_noise(structure), keep_covariance=True)
    assert len(structure.storeys) > 2
    for index, (edge, axis) in enumerate(structure.storeys):
        foot, top = sorted(structure.edges[edge], key=lambda node: structure.position[node, -1])
        row = np.zeros(found.covariance.shape[1])
        for node, sign in ((top, 1), (foot, -1)):
            row[structure.first_dof[node] + axis] += sign * (not structure.fixed[node])
        assert found.drift.mean[-1, index] == pytest.approx(row[: structure.n_dofs] @ found.u.mean[-1].ravel())
        assert found.drift.std[-1, index] ** 2 == pytest.approx(row @ found.covariance[-1] @ row)
    np.testing.assert_allclose(found.expected["disp"].std, found.u.std[:, 2, 0])
    np.testing.assert_allclose(found.expected["acc"].mean[-1], found.a.mean[-1, 1, 0] + found.offsets["acc"][0])


def test_the_lowest_storeys_drift_has_its_floors_band(estimate):
    np.testing.assert_allclose(estimate.drift.std[:, 0], estimate.u.std[:, 0, 0])


@pytest.mark.parametrize("method", ["ekf", "open_loop"])
@pytest.mark.slow
def test_names_stay_text_in_scripts_and_plots(opened, method):
    structure = random_structure(2, 0)
    names = [
        "</script><script>alert(1)</script>",
        "<img src=x onerror=alert(2)>",
        "<a href='//x'>b</a>",
        "${x}`'\\%{y}",
    ]
    channels = [replace(channel, name=f"{names[1]}{index}") for index, channel in enumerate(structure.channels)]
    structure = replace(structure, node_names=("<!--", "&amp;", *names), channels=tuple(channels))
    model, options = piggo.Model(random_law("paper", structure, 0)), piggo.FilterOptions(method=method)
    record, noise = random_record(structure, 20, 0), simple_noise(structure)
    page = opened(piggo.estimate(structure, record, model, options=options, noise=noise), model)
    assert page.locator("#place option").all_text_contents() == names
    assert names[1] in page.locator("#readings .ytitle").text_content()
    for node, name in enumerate(names, 2):
        click_at(page, node, node, 0)
        shows(page, name)
        page.mouse.move(0, 0)
    assert page.locator("#map a, img[src=x]").count() == 0


def noisy_estimate(structure, time):
    """With one spike in each history, at a time of its own."""
    rng = np.random.default_rng(0)

    def histories(*shape):
        mean = rng.standard_normal((len(time), np.prod(shape)), np.float32)
        mean[(37 + 7919 * np.arange(mean.shape[1])) % len(time), np.arange(mean.shape[1])] = -20
        return Gaussian(mean.reshape(-1, *shape), np.broadcast_to(0.1, (len(time), *shape)))

    motion = [histories(len(structure.free_nodes), structure.dim) for _ in "uva"]
    return Estimate(structure, time, *motion, histories(len(structure.edges)), drift=histories(len(structure.storeys)))


def grid(side):
    index = np.arange(side * side).reshape(side, side)
    pairs = (index[:-1], index[1:]), (index[:, :-1], index[:, 1:]), (index[:-1, :-1], index[1:, 1:])
    edges = np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])
    position, ones = np.column_stack(np.divmod(index.ravel(), side)).astype(float), np.ones(len(edges))
    names = tuple(f"node {i}" for i in index.ravel())
    return Structure(names, position, np.ones(side * side), position[:, 1] == 0, edges, ones, 0 * ones)


@pytest.mark.parametrize(
    ("structure", "samples"), [(chain(8), 360_000), (grid(45), 800)], ids=["an hour", "2000 nodes"]
)
@pytest.mark.slow
def test_large_estimates_are_thinned_so_that_peaks_survive(opened, structure, samples):
    time = np.arange(samples) / 100 + 30 * (np.arange(samples) > 0.7 * samples)
    found = noisy_estimate(structure, time)
    found.member_force.mean[samples // 2, 5] = 15  # a lesser peak, far from the stretch that is kept whole
    page, true = opened(found), found.member_force.mean[:, 5]
    page.select_option("#kind", "Member")
    page.select_option("#place", index=5)
    shown_time, shown = trace(page, "history")
    assert len(shown) < samples / 3
    assert (np.diff(shown_time) >= 0).all()
    assert (shown.min(), shown.max()) == pytest.approx((-20, 15))
    assert shown_time[shown.argmin()] == pytest.approx(time[true.argmin()])
    assert shown_time[shown.argmax()] == pytest.approx(time[true.argmax()], abs=0.002 * samples / 10)
    around = np.arange(-5, 5)
    np.testing.assert_allclose(shown[shown.argmin() + around], true[true.argmin() + around], atol=0.08)


@pytest.mark.parametrize("seed", range(20))
def test_thinning_keeps_the_extremes_and_its_budget(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    samples, budget = int(10 ** rng.uniform(0.4, 4)), int(10 ** rng.uniform(2.7, 5))
    mean, std = rng.standard_normal((2, samples, 3))
    mean[rng.random(samples) < 0.3, 1], mean[:, 2] = np.nan, 0.0
    monkeypatch.setattr(thinning, "BUDGET", budget)
    packed = thinning.pack(np.arange(samples) / 50, [Gaussian(mean, np.abs(std))])
    sizes = [len(base64.b64decode(packed[name])) for name in ("values", "spreads", "spectra", "scales")]
    assert sum(sizes) <= 1.05 * budget
    low, high, widest = np.frombuffer(base64.b64decode(packed["scales"]), "<f4").reshape(3, 5).T[:3]
    wanted = np.fmin.reduce(mean), np.fmax.reduce(mean), np.abs(std).max(0)
    np.testing.assert_allclose([low, high, widest], np.nan_to_num(wanted), rtol=1e-6)


def named(*names):
    return replace(chain(2, channels=(Channel("a", "acceleration", 1, 0),)), node_names=("base", *names))


def test_chinese_and_japanese_names_are_drawn():
    if style.font_with("顶") is None:
        pytest.skip("no font with Chinese letters is installed")
    with warnings.catch_warnings(action="error"), style.styled():
        warnings.resetwarnings()  # so that a missing letter is an error here
        warnings.simplefilter("error")
        first, second = (style.png(structure_figure(named(name, "おくじょう"))) for name in ("顶层", "二階"))
    assert first != second  # boxes would be alike


def test_letters_that_no_font_has_give_one_warning(monkeypatch):
    monkeypatch.setattr(style, "font_with", lambda letter: None)
    with warnings.catch_warnings(record=True, action="always") as seen, style.styled():
        style.png(structure_figure(named("顶层", "屋上")))
    assert [warning.category for warning in seen] == [piggo.PiggoWarning]
