"""Fixtures for the whole suite: the back ends, the command line and a real browser."""

import os
import shutil
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from gpu_echo.cli import main

os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")  # compiling takes most of the time of the JAX tests

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def skip_or_fail(reason):
    """CI installs every tool, so there a missing one is a fault and must not hide a test."""
    (pytest.fail if os.environ.get("GPU_ECHO_FULL_TESTS") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def needs():
    return lambda condition, reason: condition or skip_or_fail(reason)


class Finished(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs `gpu-echo` in this process. An exception other than our own fails the test."""
    monkeypatch.setenv("GPU_ECHO_DEBUG", "1")

    def run(*arguments):
        capsys.readouterr()
        return Finished(main([str(argument) for argument in arguments]), *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def tab(tmp_path_factory):
    """A page with the network off, the one file that it may load, and a list of its script errors and requests."""
    from playwright.sync_api import Error, sync_playwright

    installed = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        try:
            running = playwright.chromium.launch(executable_path=installed, args=["--disable-gpu"])
        except Error:
            skip_or_fail("no browser: install Chromium, or run `playwright install chromium`")
        page = running.new_context(offline=True, viewport={"width": 1200, "height": 900}).new_page()
        path, faults = tmp_path_factory.mktemp("browser") / "report.html", []
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on(
            "request", lambda sent: sent.url.startswith(("data:", "blob:", path.as_uri())) or faults.append(sent.url)
        )
        yield page, path, faults
        running.close()


@pytest.fixture
def open_page(tab):
    """Opens a report, in place of the last, and waits for its plots. A script error or a request fails the test."""
    page, shown, faults = tab
    faults.clear()

    def open_report(path):
        # Chromium compiles Plotly only once if it is always at the same address and line, which saves seconds a page.
        head, scripts = path.read_text("utf-8").split("<script>", 1)
        shown.write_text(head + "\n" * (2000 - head.count("\n")) + "<script>" + scripts, "utf-8")
        page.goto(shown.as_uri())
        page.wait_for_selector("body[data-drawn]", timeout=120_000)
        return page

    yield open_report
    assert faults == []
