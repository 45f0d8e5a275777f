// A mixed-radix FFT by one block, in place in shared memory: decimation in frequency towards the delays and decimation
// in time back, so that the delays are in digit-reversed order in between.

constexpr int TO_DELAY = 1, TO_FREQUENCY = -1;  // the sign of the exponent

// Shuffles each run of 16 places, so that neither neighbouring places nor every eighth meet in a memory bank.
__device__ inline int banked(int place) { return place ^ ((place >> 3) & 15); }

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
__device__ inline void butterflies(Complex* work, const Complex* roots, int spacing, int groups, int stride) {
    for (int item = threadIdx.x; item < groups * stride; item += blockDim.x) {
        const int j = item % stride, first = (item - j) * RADIX + j;
        Complex v[RADIX];
#pragma unroll
        for (int k = 0; k < RADIX; ++k) v[k] = work[banked(first + k * stride)];
        if (SIGN == TO_DELAY) dft<RADIX, SIGN>(v);
        if (stride > 1) {
#pragma unroll
            for (int k = 1; k < RADIX; ++k) {
                const Complex root = roots[spacing * groups * j * k];
                v[k] = v[k] * (SIGN == TO_DELAY ? root : conjugate(root));
            }
        }
        if (SIGN == TO_FREQUENCY) dft<RADIX, SIGN>(v);
#pragma unroll
        for (int k = 0; k < RADIX; ++k) work[banked(first + k * stride)] = v[k];
    }
}

// roots[spacing * k] is exp(j 2 pi k / length). Waits for the block before it reads `work`,
// and again before it returns.
template <int SIGN>
__device__ inline void transform(Complex* work, const Complex* roots, int spacing, const int* radices,
                                 int passes, int length) {
    __syncthreads();
    int done = 1;  // the product of the radices so far
    for (int pass = 0; pass < passes; ++pass) {
        const int radix = radices[SIGN == TO_DELAY ? pass : passes - 1 - pass], rest = length / (done * radix);
        const int groups = SIGN == TO_DELAY ? done : rest, stride = SIGN == TO_DELAY ? rest : done;
        if (radix == 8) butterflies<8, SIGN>(work, roots, spacing, groups, stride);
        else if (radix == 4) butterflies<4, SIGN>(work, roots, spacing, groups, stride);
        else if (radix == 2) butterflies<2, SIGN>(work, roots, spacing, groups, stride);
        else if (radix == 3) butterflies<3, SIGN>(work, roots, spacing, groups, stride);
        else butterflies<5, SIGN>(work, roots, spacing, groups, stride);
        done *= radix;
        __syncthreads();
    }
}
