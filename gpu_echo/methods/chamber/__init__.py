"""Free-space patterns from a few fixed antennas in a reverberation chamber. The model is scalar and 2-D."""
