// The complex soft threshold and the projection on an l1 ball, for FISTA, ISTA and SPGL1. One block takes one row.
// cpu_fallback/reference.py says what each computes.

#include "common.cuh"

__device__ inline void shrink_row(const Complex* row, Real level, int length, Complex* out) {
    for (int t = threadIdx.x; t < length; t += blockDim.x) {
        const Real size = magnitude(row[t]);
        out[t] = row[t] * (size > level ? (size - level) / size : Real(0));
    }
}

extern "C" __global__ void __launch_bounds__(MAX_THREADS)
soft_threshold(const Complex* values, const Real* threshold, int length, Complex* out) {
    const long long start = (long long)blockIdx.x * length;
    shrink_row(values + start, threshold[blockIdx.x], length, out + start);
}

// Newton's method on sum(max(size - level, 0)) = radius rises to the root and ends there, so nothing is sorted.
extern "C" __global__ void __launch_bounds__(MAX_THREADS)
project_l1(const Complex* values, const Real* radius, int length, Complex* out) {
    const long long start = (long long)blockIdx.x * length;
    Real level = 0, before = 2 * Real(length);
    while (true) {
        Pair above = {0, 0};  // their sum and their number
        for (int t = threadIdx.x; t < length; t += blockDim.x) {
            const Real size = magnitude(values[start + t]);
            if (size > level) above = {above.first + size, above.second + 1};
        }
        above = reduce<false>(above);
        if (above.second == 0 || above.second >= before) break;
        level = larger(level, (above.first - radius[blockIdx.x]) / above.second);
        before = above.second;
    }
    shrink_row(values + start, level, length, out + start);
}
