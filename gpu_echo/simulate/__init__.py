"""Scenes with a known answer, made by direct sums over paths."""
