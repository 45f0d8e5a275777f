"""`--help` is grouped, loses no flag, and shows examples that parse."""

import re
import shlex

import pytest
import typer

import gpu_echo
from gpu_echo.cli import application, helping

_TOP = typer.main.get_command(application()).commands
COMMANDS = {name: own for name, own in _TOP.items() if name != "chamber"}
COMMANDS |= {f"chamber {name}": own for name, own in _TOP["chamber"].commands.items()}


class Reached(BaseException):
    """The command has parsed its words, and has come to its job."""


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_is_shown_once_in_a_short_group(cli, name):
    text = cli(*name.split(), "--help").out
    shown = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE)
    flags = [flag for parameter in COMMANDS[name].params for flag in parameter.opts if flag.startswith("--")]
    assert sorted(shown) == sorted([*flags, "--help"])
    assert max(len(re.findall(r"^  -", group, re.MULTILINE)) for group in text.split("\n\n")) <= 15
    assert set(" ".join(helping._OWN.get(name, {}).values()).split()) <= {flag[2:] for flag in flags}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_parse(cli, monkeypatch, name):
    def job(*arguments, **keywords):
        raise Reached

    jobs = {"svswr": "site_vswr", "currents": "currents.reconstruct", "chamber calibrate": "chamber.diagnose"}
    *modules, function = jobs.get(name, name.replace(" ", ".")).split(".")
    monkeypatch.setattr(getattr(gpu_echo, *modules) if modules else gpu_echo, function, job)
    examples = re.findall(rf"^  gpu-echo ({name} .*)", cli(*name.split(), "--help").out, re.MULTILINE)
    assert examples
    for line in examples:
        with pytest.raises(Reached):
            cli(*shlex.split(line))


def test_no_summary_is_cut_short(cli):
    assert "...\n" not in (cli("--help").out + cli("chamber", "--help").out).replace("[ARGS]...", "")
