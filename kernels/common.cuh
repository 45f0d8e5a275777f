// What the kernels share. They need no other header. Compile with -DREAL=float or -DREAL=double.
// A block is one-dimensional, and a whole number of warps up to MAX_THREADS.

typedef REAL Real;

constexpr int WARP = 32;
[[maybe_unused]] constexpr int MAX_THREADS = 256;

// The CPU harness in tests/cuda defines this first, so that its sanitizers can watch the memory.
#ifndef DYNAMIC_SHARED
#define DYNAMIC_SHARED(Type, name) extern __shared__ Type name[]
#endif

struct alignas(2 * sizeof(Real)) Complex {
    Real re, im;
};

__device__ inline Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
__device__ inline Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
__device__ inline Complex operator*(Complex a, Real b) { return {a.re * b, a.im * b}; }
__device__ inline Complex operator*(Complex a, Complex b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
__device__ inline Complex conjugate(Complex a) { return {a.re, -a.im}; }
__device__ inline Real dot(Complex a, Complex b) { return a.re * b.re + a.im * b.im; }
__device__ inline Real magnitude(Complex a) { return sqrt(dot(a, a)); }
__device__ inline Real larger(Real a, Real b) { return a > b ? a : b; }

// Two reductions that travel together, to halve the barriers.
struct Pair {
    Real first, second;
};

// Every thread of the block calls this and gets the same bits, so a branch on the result cannot split the block.
// `first` is summed; `second` is summed too, or with SECOND_IS_MAX its largest value is taken.
template <bool SECOND_IS_MAX>
__device__ inline Pair reduce(Pair own) {
    __shared__ Pair of_warp[MAX_THREADS / WARP];
    auto merge = [](Pair a, Pair b) {
        return Pair{a.first + b.first, SECOND_IS_MAX ? larger(a.second, b.second) : a.second + b.second};
    };
    for (int mask = WARP / 2; mask > 0; mask /= 2) {
        own = merge(own, {__shfl_xor_sync(0xffffffffu, own.first, mask), __shfl_xor_sync(0xffffffffu, own.second, mask)});
    }
    if (threadIdx.x % WARP == 0) of_warp[threadIdx.x / WARP] = own;
    __syncthreads();
    Pair all = of_warp[0];
    for (unsigned warp = 1; warp < blockDim.x / WARP; ++warp) all = merge(all, of_warp[warp]);
    __syncthreads();  // the next call writes of_warp again
    return all;
}
