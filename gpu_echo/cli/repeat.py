"""The command that repeats a run, for its report."""

import os
import shlex
import subprocess
from typing import Any

from gpu_echo.cli.reading import reading_flags


def command_line(*words: object, **options: Any) -> str:
    """`gpu-echo`, the words, and a flag for each option that is not None or False, quoted for this system's shell."""
    flags = reading_flags({name: value for name, value in options.items() if value is not None and value is not False})
    parts = ["gpu-echo", *map(str, words), *flags]
    return subprocess.list2cmdline(parts) if os.name == "nt" else shlex.join(parts)
