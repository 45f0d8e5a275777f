"""Screening of lots and sweeps of phased arrays."""
