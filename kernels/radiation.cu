// The coupling between current elements and probes, applied to a batch of rows with no matrix in memory.
// cpu_fallback/radiation_reference.py says what it computes.
//
// A warp takes one target of a few rows, which share its distances and sines; a few hundred targets still fill a GPU.
// The block brings the sources through shared memory a tile at a time, and the lanes of each warp share out the tile.

#include "common.cuh"

constexpr int BACK = 1, FAR = 2;  // 0 is from the elements to the probes
constexpr int ROWS = 4, TILE = 64;  // ROWS is as in cuda_kernels.py

__device__ inline Complex project(const Complex* field, const Real* vector) {
    return field[0] * vector[0] + field[1] * vector[1] + field[2] * vector[2];
}

// Adds scale * (moment x u) to `sum`.
__device__ inline void add_cross(Complex* sum, Complex scale, const Complex* moment, const Real* u) {
    sum[0] = sum[0] + scale * (moment[1] * u[2] - moment[2] * u[1]);
    sum[1] = sum[1] + scale * (moment[2] * u[0] - moment[0] * u[2]);
    sum[2] = sum[2] + scale * (moment[0] * u[1] - moment[1] * u[0]);
}

// Sites are nine reals each: a position and two vectors. Each has two values in a row of `values` or of `out`.
// It has no launch bounds: with them the compiler spills registers on sm_80 to fit one more block.
extern "C" __global__ void radiate(const Complex* values, int n_rows, const Real* sources, int n_sources,
                                   const Real* targets, int n_targets, const Real* wavenumber, int mode, Complex* out) {
    __shared__ Real places[3][TILE];
    __shared__ Complex moments[ROWS][6][TILE];  // the electric moment, then the one whose field is a cross product

    const int own = threadIdx.x, lane = own % WARP, warps = blockDim.x / WARP;
    const int blocks_in_row = (n_targets + warps - 1) / warps;
    const long long first_row = blockIdx.x / blocks_in_row * ROWS;
    const int rows = n_rows - first_row < ROWS ? n_rows - first_row : ROWS;
    const int index = blockIdx.x % blocks_in_row * warps + own / WARP;
    // A warp past the last target repeats it, since every thread must reach the barriers.
    const Real* target = targets + 9LL * (index < n_targets ? index : n_targets - 1);
    const Real k = wavenumber[0], here[3] = {target[0], target[1], target[2]};
    Complex sums[ROWS][6] = {};

    for (int first = 0; first < n_sources; first += TILE) {
        const int count = n_sources - first < TILE ? n_sources - first : TILE;
        for (int item = own; item < rows * count; item += blockDim.x) {
            const int row = item / count, s = item % count;
            const Real* site = sources + 9LL * (first + s);
            const Complex* pair = values + 2 * ((first_row + row) * n_sources + first + s);
            for (int i = 0; i < 3; ++i) {
                const Complex electric = pair[0] * site[3 + i] + pair[1] * site[6 + i];
                if (row == 0) places[i][s] = site[i];
                moments[row][i][s] = electric;
                moments[row][3 + i][s] = mode == BACK ? electric : pair[0] * site[6 + i] - pair[1] * site[3 + i];
            }
        }
        __syncthreads();
        for (int s = lane; s < count; s += WARP) {
            Real u[3];
            for (int i = 0; i < 3; ++i) u[i] = mode == FAR ? here[i] : here[i] - places[i][s];
            const Real r = mode == FAR ? -(places[0][s] * u[0] + places[1][s] * u[1] + places[2][s] * u[2])
                                       : sqrt(u[0] * u[0] + u[1] * u[1] + u[2] * u[2]);
            Complex along = {cos(k * r), -sin(k * r)}, magnetic = along, outward = {0, 0};
            if (mode != FAR) {
                const Real inverse = 1 / r, x = inverse / k;
                for (int i = 0; i < 3; ++i) u[i] *= inverse;
                const Complex plain = along * inverse;
                magnetic = plain * Complex{1, -x}, along = magnetic - plain * (x * x);
                outward = plain * Real(2) - along * Real(3);
            }
#pragma unroll
            for (int row = 0; row < ROWS; ++row) {
                if (row >= rows) break;
                Complex moment[6], *sum = sums[row];
                for (int i = 0; i < 6; ++i) moment[i] = moments[row][i][s];
                const Complex radial = outward * project(moment, u);
                for (int i = 0; i < 3; ++i) sum[i] = sum[i] + along * moment[i] + radial * u[i];
                add_cross(sum + 3, magnetic, moment + 3, u);
            }
        }
        __syncthreads();  // the next tile overwrites this one
    }

#pragma unroll
    for (int row = 0; row < ROWS; ++row) {
        if (row >= rows) break;
        const Complex* sum = sums[row];
        const Complex turned[2] = {project(sum + 3, target + 3), project(sum + 3, target + 6)};
        Complex result[2] = {project(sum, target + 3), project(sum, target + 6)};
        result[0] = result[0] + (mode == BACK ? turned[1] : turned[0]);
        result[1] = mode == BACK ? result[1] - turned[0] : result[1] + turned[1];
        for (int i = 0; i < 2; ++i) {
            for (int mask = WARP / 2; mask > 0; mask /= 2) {
                result[i].re += __shfl_xor_sync(0xffffffffu, result[i].re, mask);
                result[i].im += __shfl_xor_sync(0xffffffffu, result[i].im, mask);
            }
            if (lane == 0 && index < n_targets) out[2 * ((first_row + row) * n_targets + index) + i] = result[i];
        }
    }
}
