"""The demo and every example in the manual run, and the manual's links lead somewhere."""

import contextlib
import io
import json
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import typer

import gpu_echo
from gpu_echo.cli import application, main
from gpu_echo.production.spec import Limits, Spec

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```({language})\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Its folder, and what it printed."""
    folder = tmp_path_factory.mktemp("demo") / "a folder"
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(["demo", "-o", str(folder)]) == 0
    return folder, out.getvalue()


def test_the_demo_finds_the_known_answers(demo):
    folder, out = demo
    assert float(re.search(r"cleaned +(\S+) dB at the median", out)[1]) < -50
    assert float(re.search(r"peak: (\S+) dB at the median", out)[1]) < 0.3
    units = json.loads((folder / "demo-lot-results/results.json").read_text())["units"]
    assert f"faulty: {', '.join(unit['unit'] for unit in units if not unit['accepted'])}." in out
    assert all(path.name.startswith("demo-") for path in folder.iterdir())


def test_a_command_that_the_demo_shows_can_be_typed(demo, cli):
    shown = [shlex.split(line)[2:] for line in demo[1].splitlines() if line.startswith("$ ")]
    assert len(shown) == 5 and cli(*shown[0]).status == 0


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh|python")], ids=lambda page: page.name)
def test_the_examples_run(page, demo, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo[0], tmp_path / "demo", ignore=shutil.ignore_patterns("*.html")))
    printed = ""
    for language, example in blocks(page, "sh|python|text"):
        if language == "python":
            exec(example, {})
        elif language == "text":
            assert printed == example
        else:
            for line in example.replace("\\\n", " ").splitlines():
                program, *words = shlex.split(line, comments=True)
                status, printed, err = cli(*words)
                assert (program, status) == ("gpu-echo", int("# exits with 1" in line)), f"{line}\n{err}"


def test_the_manual_has_every_command_flag_and_public_name():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    commands = typer.main.get_command(application()).commands
    commands = {**commands, **{f"chamber {name}": each for name, each in commands["chamber"].commands.items()}}
    assert not [name for name in commands if f"gpu-echo {name}" not in manual]
    flags = [parameter.opts for command in commands.values() for parameter in command.params]
    assert not [names for names in flags if names[0][0] == "-" and not any(name in manual for name in names)]
    api = (ROOT / "docs/reference/python.md").read_text("utf-8")
    for module in (gpu_echo, gpu_echo.sparse, gpu_echo.chamber, gpu_echo.currents):
        assert not [name for name in module.__all__ if not re.search(rf"\b{name}\b", api)]


@pytest.mark.parametrize(("name", "model"), [("guides/screening.md", Spec), ("reference/metrics.md", Limits)])
def test_spec_examples_are_valid(name, model):
    ((_, example),) = blocks(ROOT / "docs" / name, "toml")
    assert model.model_validate(tomllib.loads(example)).limit


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_the_flags_of_commands_exist(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\(([\w/.-]+\.md)(?:#([\w-]+))?\)", text):
        titles = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
    assert all((page.parent / file).is_file() for file in re.findall(r"\]\(([\w/.-]+\.(?:png|py))\)", text))
    for line in re.findall(r"^ *gpu-echo (.*)", text, re.MULTILINE):
        command, words = typer.main.get_command(application()), line.split()
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        known = {flag for parameter in command.params for flag in parameter.opts}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known, line


def test_the_readme_lists_every_page():
    assert all(page.relative_to(ROOT).as_posix() in PAGES[0].read_text("utf-8") for page in PAGES[1:])


def test_the_pages_that_the_code_names_exist():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "gpu_echo").rglob("*.py"))
    assert not [page for page in re.findall(r"docs/[\w/-]+\.md", source) if not (ROOT / page).is_file()]
