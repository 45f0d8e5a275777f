"""The CPU side of gpu_echo's kernels: plain float64 references, and tuned Numba versions. Internal to gpu_echo."""
