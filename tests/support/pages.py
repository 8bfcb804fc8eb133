"""Opening a page in a browser."""

import shutil

import numpy as np
import pytest

import piggo

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    found = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("Chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found, args=FLAGS)


@pytest.fixture
def opened(browser, tmp_path):
    """A page that fails the test if it has an error, opens a dialog, or asks for any other file."""
    context, faults = browser.new_context(viewport={"width": 1100, "height": 1400}, offline=True), []

    def open_report(estimate, model=None):
        piggo.write_estimate_report(estimate, tmp_path / "e.html", model)
        assert (tmp_path / "e.html").stat().st_size < 15e6
        page = context.new_page()
        for event in ("pageerror", "dialog", "console"):
            page.on(event, faults.append)
        page.on("request", lambda request: request.url.endswith("/e.html") or faults.append(request.url[:80]))
        page.goto((tmp_path / "e.html").as_uri())
        page.wait_for_selector("body[data-ready]", timeout=120_000)
        return page

    yield open_report
    context.close()
    assert [str(fault) for fault in faults if not str(fault).startswith("data:")] == []


def trace(page, plot, index=-1):
    return np.array(page.evaluate(f"(t => [t.x, t.y])(document.getElementById('{plot}').data.at({index}))"), float)


SIZES = {"s": 1.0, "µm": 1e-6, "mm": 1e-3, "N": 1.0, "kN": 1e3, "MN": 1e6, "microstrain": 1e-6}


def in_si(page, plot, axis):
    """The size of the unit that the axis is labelled with."""
    label = page.evaluate(f"document.getElementById('{plot}').layout.{axis}axis.title.text")
    return SIZES[label.rpartition("(")[2].rstrip(")")]


def trace_in_si(page, plot, index=-1):
    return trace(page, plot, index) * [[in_si(page, plot, axis)] for axis in "xy"]
