"""`python -m gpu_echo` is the `gpu-echo` command."""

from gpu_echo.cli import main

raise SystemExit(main())
