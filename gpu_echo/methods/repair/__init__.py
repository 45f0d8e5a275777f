"""Finds bad samples, phase jumps and narrow resonances before a method can spread them."""
