"""The manual's examples run, and its links lead somewhere."""

import re
import tomllib
from pathlib import Path

import pytest
import typer

from gpu_echo.cli import app
from gpu_echo.production.spec import Limits, Spec

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", ["python.md", "solvers.md"])
def test_python_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = blocks(ROOT / "docs" / name, "python")
    assert "assert" in example
    exec(example, {})


def test_the_example_of_planning_a_chamber_runs(capsys):
    exec(blocks(ROOT / "docs" / "chamber.md", "python")[-1], {})
    assert 0.5 < float(capsys.readouterr().out) <= 1


@pytest.mark.parametrize(("name", "model"), [("screening.md", Spec), ("metrics.md", Limits)])
def test_spec_examples_are_valid(name, model):
    (example,) = blocks(ROOT / "docs" / name, "toml")
    assert model.model_validate(tomllib.loads(example)).limit


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_the_flags_of_commands_exist(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\(([\w/.-]+\.md)(?:#([\w-]+))?\)", text):
        titles = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
    for line in re.findall(r"^ *gpu-echo (.*)", text, re.MULTILINE):
        command, words = typer.main.get_command(app), line.split()
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        known = {flag for parameter in command.params for flag in parameter.opts}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known, line


def test_the_readme_lists_every_page():
    assert all(f"docs/{page.name}" in PAGES[0].read_text("utf-8") for page in PAGES[1:])
