"""Figures taken from patterns."""
