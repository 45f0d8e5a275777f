"""`python -m gpu_echo` is the `gpu-echo` command."""

from gpu_echo.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
