// Reduces each pattern to the marks of its main lobe and its highest sidelobe. One block takes one cut.
// cpu_fallback/lobes_reference.py says what the results are.

#include "common.cuh"

__device__ inline Real block_max(Real own) { return reduce<true>({0, own}).second; }

// Indices are under 2^24, so a float holds them exactly.
__device__ inline int block_min(int own) { return -int(block_max(-Real(own))); }

extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1)
lobes(const Complex* patterns, int polarisations, int size, int circular, int home, Real tie,
      int* marks, Real* sidelobes) {
    const Complex* cut = patterns + (long long)blockIdx.x * polarisations * size;
    const int own = threadIdx.x, step = blockDim.x;
    auto power = [=](int place) {  // the cut stays in the cache, and a place may be up to one turn out of range
        place += place < 0 ? size : place >= size ? -size : 0;
        Real total = 0;
        for (int p = 0; p < polarisations; ++p) total += dot(cut[p * size + place], cut[p * size + place]);
        return total;
    };

    Real top = 0;
    for (int t = own; t < size; t += step) top = larger(top, power(t));
    const Real level = block_max(top) * tie;
    int rank = 2 * size;  // twice the distance from home, and one more below it
    for (int t = own; t < size; t += step) {
        const int its = t < home ? 2 * (home - t) + 1 : 2 * (t - home);
        if (its < rank && power(t) >= level) rank = its;
    }
    rank = block_min(rank) % (2 * size);  // a cut of NaN has no peak, and takes home
    const int peak = rank % 2 ? home - rank / 2 : home + rank / 2;
    const Real peak_power = power(peak);

    int halves[2], extents[2];
    Real rough = 0;  // ROUGHNESS and SMOOTH_STEPS are the reference's
#pragma unroll
    for (int side = 0; side < 2; ++side) {
        const int sign = 1 - 2 * side, extent = circular ? size - 1 : side ? peak : size - 1 - peak;
        int half = own;
        while (half <= extent && !(power(peak + sign * half) < peak_power / 2)) half += step;
        half = block_min(half);
        halves[side] = half > extent ? 0 : half, extents[side] = extent;
        for (int steps = own; halves[side] >= 5 && steps < half; steps += step) {
            const int t = (peak + sign * steps + size) % size;
            if (!circular && (t < 3 || t >= size - 3)) continue;
            const Real difference = Real(0.25) * (power(t - 3) + power(t + 3)) - Real(1.5) * (power(t - 2) + power(t + 2))
                                    + Real(3.75) * (power(t - 1) + power(t + 1)) - 5 * power(t);
            rough = larger(rough, larger(difference, -difference));
        }
    }
    rough = block_max(rough);

    int first = peak, last = peak;  // of the main lobe, not wrapped
#pragma unroll
    for (int side = 0; side < 2; ++side) {  // a skirt is short, so every thread walks down it
        int null = extents[side];
        Real low = peak_power;
        for (int steps = halves[side]; halves[side] && steps <= null; ++steps) {
            const Real here = power(peak + (1 - 2 * side) * steps);
            if (here > 2 * low || here > low + rough * sqrt(low / peak_power)) null = steps - 1;
            if (here < low) low = here;
        }
        if (side) first -= null;
        else last += null;
        if (own == 0) marks[5LL * blockIdx.x + 1 + 2 * side] = halves[side], marks[5LL * blockIdx.x + 2 + 2 * side] = null;
    }

    top = 0;
    for (int t = own; t < size; t += step) {
        if ((t > last && t < size + first) || (t < first && t > last - size)) top = larger(top, power(t));
    }
    top = block_max(top);
    if (own == 0) marks[5LL * blockIdx.x] = peak, sidelobes[blockIdx.x] = top;
}
