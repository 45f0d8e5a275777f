"""Patterns over a whole sphere, or much of one: their spherical waves, and the mode filter on those."""
