// Basis pursuit denoising by Douglas-Rachford splitting. One block solves one trace from start to finish in shared
// memory, and leaves when that trace has converged. cpu_fallback/reference.py is the iteration at its plainest, and
// cpu_fallback/pursuit.py explains the arrays a and wz.
//
// The FFT is in place: decimation in frequency towards the delays and decimation in time back, so the delays stay in
// digit-reversed order until they are written out.

#include "common.cuh"

constexpr int TO_DELAY = 1, TO_FREQUENCY = -1;  // the sign of the exponent

// One spare place after every eight keeps the strided passes out of each other's memory banks.
__device__ inline int padded(int place) { return place + (place >> 3); }

template <int SIGN>
__device__ inline Complex quarter_turn(Complex a) {
    return SIGN > 0 ? Complex{-a.im, a.re} : Complex{a.im, -a.re};
}

template <int RADIX, int SIGN>
__device__ inline void dft(Complex (&v)[RADIX]) {
    if constexpr (RADIX == 3) {
        const Complex sum = v[1] + v[2], even = v[0] - sum * Real(0.5);
        const Complex odd = quarter_turn<SIGN>(v[1] - v[2]) * Real(0.86602540378443864676);
        v[0] = v[0] + sum, v[1] = even + odd, v[2] = even - odd;
    } else if constexpr (RADIX == 5) {
        const Real c1 = 0.30901699437494742410, c2 = -0.80901699437494742410;
        const Real s1 = 0.95105651629515357212, s2 = 0.58778525229247312917;
        const Complex sum1 = v[1] + v[4], gap1 = quarter_turn<SIGN>(v[1] - v[4]);
        const Complex sum2 = v[2] + v[3], gap2 = quarter_turn<SIGN>(v[2] - v[3]);
        const Complex even1 = v[0] + sum1 * c1 + sum2 * c2, odd1 = gap1 * s1 + gap2 * s2;
        const Complex even2 = v[0] + sum1 * c2 + sum2 * c1, odd2 = gap1 * s2 - gap2 * s1;
        v[0] = v[0] + sum1 + sum2;
        v[1] = even1 + odd1, v[4] = even1 - odd1, v[2] = even2 + odd2, v[3] = even2 - odd2;
    } else if constexpr (RADIX > 1) {
        Complex even[RADIX / 2], odd[RADIX / 2];
#pragma unroll
        for (int k = 0; k < RADIX / 2; ++k) even[k] = v[2 * k], odd[k] = v[2 * k + 1];
        dft<RADIX / 2, SIGN>(even);
        dft<RADIX / 2, SIGN>(odd);
#pragma unroll
        for (int k = 0; k < RADIX / 2; ++k) {
            const int eighths = 8 * k / RADIX;
            Complex term = eighths & 2 ? quarter_turn<SIGN>(odd[k]) : odd[k];
            if (eighths & 1) term = (term + quarter_turn<SIGN>(term)) * Real(0.70710678118654752440);
            v[k] = even[k] + term, v[k + RADIX / 2] = even[k] - term;
        }
    }
}

template <int RADIX, int SIGN>
__device__ inline void butterflies(Complex* work, const Complex* roots, int groups, int stride) {
    for (int item = threadIdx.x; item < groups * stride; item += blockDim.x) {
        const int j = item % stride, first = (item - j) * RADIX + j;
        Complex v[RADIX];
#pragma unroll
        for (int k = 0; k < RADIX; ++k) v[k] = work[padded(first + k * stride)];
        if (SIGN == TO_DELAY) dft<RADIX, SIGN>(v);
        if (stride > 1) {
#pragma unroll
            for (int k = 1; k < RADIX; ++k) {
                const Complex root = roots[groups * j * k];
                v[k] = v[k] * (SIGN == TO_DELAY ? root : conjugate(root));
            }
        }
        if (SIGN == TO_FREQUENCY) dft<RADIX, SIGN>(v);
#pragma unroll
        for (int k = 0; k < RADIX; ++k) work[padded(first + k * stride)] = v[k];
    }
}

// Waits for the block before it reads `work`, and again before it returns.
template <int SIGN>
__device__ inline void transform(Complex* work, const Complex* roots, const int* radices, int passes, int n_delays) {
    __syncthreads();
    int done = 1;  // the product of the radices so far
    for (int pass = 0; pass < passes; ++pass) {
        const int radix = radices[SIGN == TO_DELAY ? pass : passes - 1 - pass], rest = n_delays / (done * radix);
        const int groups = SIGN == TO_DELAY ? done : rest, stride = SIGN == TO_DELAY ? rest : done;
        if (radix == 8) butterflies<8, SIGN>(work, roots, groups, stride);
        else if (radix == 4) butterflies<4, SIGN>(work, roots, groups, stride);
        else if (radix == 2) butterflies<2, SIGN>(work, roots, groups, stride);
        else if (radix == 3) butterflies<3, SIGN>(work, roots, groups, stride);
        else butterflies<5, SIGN>(work, roots, groups, stride);
        done *= radix;
        __syncthreads();
    }
}

// Shared memory holds padded(n_delays) + 2 * n_delays + 3 * size complex numbers. Outside `transform`, place t of every
// array is touched by thread t % blockDim.x alone, so no other barrier is needed.
extern "C" __global__ void __launch_bounds__(MAX_THREADS)
pursuit(const Complex* spectra, const Real* sigmas, int size, int n_delays,
        const Complex* roots, const int* radices, int passes, const int* delays,
        int max_rounds, Real tolerance, int round_length, Real relaxation,
        Real first_threshold, Real last_threshold, Real decay,
        Complex* impulses, bool* converged, int* iterations, Real* residual) {
    DYNAMIC_SHARED(Complex, work);
    Complex *a = work + padded(n_delays), *x = a + n_delays, *b = x + n_delays, *wx = b + size, *wz = wx + size;
    const long long row = blockIdx.x;
    const int own = threadIdx.x, step = blockDim.x;
    const Complex zero = {0, 0};
    const Real tiny = 1e-30, sigma = sigmas[row], to_spectrum = rsqrt(Real(size));
    const Real to_impulses = sqrt(Real(size)) / n_delays;

    Pair sums = {0, 0};
    for (int t = own; t < n_delays; t += step) a[t] = x[t] = zero;
    for (int f = own; f < size; f += step) {
        b[f] = spectra[row * size + f];
        wx[f] = wz[f] = zero;
        sums.first += dot(b[f], b[f]);
    }
    Real misfit = sqrt(reduce<false>(sums).first), threshold = first_threshold, lower = 0;
    bool done = sigma >= 1;
    int rounds = 0;
    for (; !done && rounds < max_rounds; ++rounds) {
        Real dual = 0, peak = tiny;
        for (int left = round_length - 1; left >= 0; --left) {
            sums = {0, 0};
            for (int f = own; f < size; f += step) {
                const Complex r = b[f] + wz[f] - wx[f] * 2;
                sums = {sums.first + dot(r, r), sums.second + dot(r, b[f])};
            }
            sums = reduce<false>(sums);
            const Real norm = sqrt(sums.first + tiny), outside = larger(1 - sigma / norm, 0) * relaxation;
            dual = (sums.second - sigma * norm) * outside;
            for (int f = own; f < n_delays; f += step) {
                Complex move = zero;
                if (f < size) {
                    move = (b[f] + wz[f] - wx[f] * 2) * outside;
                    wz[f] = wz[f] + (wx[f] - wz[f]) * relaxation + move;
                }
                work[padded(f)] = move * to_impulses;
            }
            transform<TO_DELAY>(work, roots, radices, passes, n_delays);
            for (int t = own; t < n_delays; t += step) {
                const Complex u = work[padded(t)], z = a[t] + u;
                const Real kept = larger(1 - threshold * rsqrt(dot(z, z) + tiny), 0);
                a[t] = z * (1 - relaxation * (1 - kept));
                work[padded(t)] = z * kept;
                if (left == 0) x[t] = z * kept, peak = larger(peak, dot(u, u));
            }
            transform<TO_FREQUENCY>(work, roots, radices, passes, n_delays);
            for (int f = own; f < size; f += step) wx[f] = work[padded(f)] * to_spectrum;
        }

        // The stop test: x made feasible bounds the least l1 norm from above, and the last step bounds it from below.
        const Real shrink = larger(decay, last_threshold / threshold);
        sums = {0, peak};
        for (int f = own; f < size; f += step) {
            sums.first += dot(b[f] - wx[f], b[f] - wx[f]);
            wz[f] = wx[f] + (wz[f] - wx[f]) * shrink;
        }
        sums = reduce<true>(sums);
        misfit = sqrt(sums.first + tiny);
        lower = larger(lower, dual * size / n_delays * rsqrt(sums.second));
        const Real gain = larger(1 - sigma / misfit, 0) * to_impulses;
        for (int f = own; f < n_delays; f += step) work[padded(f)] = f < size ? (b[f] - wx[f]) * gain : zero;
        transform<TO_DELAY>(work, roots, radices, passes, n_delays);
        sums = {0, 0};
        for (int t = own; t < n_delays; t += step) {
            a[t] = x[t] + (a[t] - x[t]) * shrink;
            x[t] = x[t] + work[padded(t)];
            sums.first += magnitude(x[t]);
        }
        done = reduce<false>(sums).first <= (1 + tolerance) * lower;
        threshold *= shrink;
    }

    for (int t = own; t < n_delays; t += step) impulses[row * n_delays + delays[t]] = x[t];
    if (own == 0) {
        converged[row] = done;
        iterations[row] = rounds * round_length;
        residual[row] = misfit < sigma ? misfit : sigma;
    }
}
