"""Every warning has a code that the manual lists once, and no message is written for one kind of caller."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = {path: path.read_text("utf-8") for path in (ROOT / "gpu_echo").rglob("*.py")}


def test_the_manual_lists_each_code_once():
    used = set(re.findall(r'(?:CodedWarning|\.warn)\(\s*"([a-z-]+)"', "".join(SOURCES.values())))
    listed = re.findall(r"^\| `([a-z-]+)`", (ROOT / "docs/reference/warnings.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted({*used, "stored"})


def test_no_warning_is_plain_text():
    assert not [path.name for path, text in SOURCES.items() if re.search(r'warnings\.append\(\s*f?"', text)]


def test_only_the_commands_spell_a_flag():
    for path, text in SOURCES.items():
        tree = ast.parse(text)
        helps = [node for node in ast.walk(tree) if getattr(getattr(node, "func", None), "id", "") == "declared"]
        docstrings = [
            node for node in ast.walk(tree) if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        ]
        exempt = {inner for node in (*helps, *docstrings) for inner in ast.walk(node)}
        strings = [str(node.value) for node in ast.walk(tree) if isinstance(node, ast.Constant) and node not in exempt]
        flags = [each for each in strings if re.search(r"(?<![\w-])--(?!std|use|fmad)[a-z]{3}", each)]
        assert path.parent.name == "cli" or not flags, path.name
