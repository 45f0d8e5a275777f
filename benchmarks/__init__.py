"""Comparisons with peers and with known answers. Run each as `python -m benchmarks.NAME`."""
