// Basis pursuit denoising by Douglas-Rachford splitting, with one block for each trace. `pursuit` is
// cpu_fallback/reference.py, and `search` is cpu_fallback/working_set_reference.py. cpu_fallback/pursuit.py explains the
// arrays a and wz, and cpu_fallback/pruned_fft.py how a long transform is cut into pieces that fit in shared memory.
//
// A launch runs some rounds, so that a display's watchdog never ends it, and leaves each trace's state for the next.
// The state is worked on in shared memory if the launch gives room for it.

#include "common.cuh"
#include "fft.cuh"

constexpr Real TINY = 1e-30;

// What both kernels take first. The launch has the rows from first_row and the rounds from first_round to last_round.
#define TRACE_ARGUMENTS                                                                                              \
    const Complex *spectra, const Real *sigmas, int size, int n_delays, const Complex *roots, const int *radices,    \
        int passes, const int *delays, int piece, Complex *states, int in_shared, Real *tallies, int first_row,      \
        int first_round, int last_round

// Outside the FFT, place p of a piece and frequency p of a spectrum belong to thread p % blockDim.x.
#define EACH(p, count) for (int p = threadIdx.x; p < (count); p += blockDim.x)
#define EACH_DELAY(t) \
    for (int first = 0; first < n_delays; first += piece) for (int t = first + threadIdx.x; t < first + piece; t += blockDim.x)

struct Trace {
    const Complex *b, *roots;
    const int* radices;
    int size, n_delays, passes, piece;
    Real sigma;
    Complex *work, *step, *wx, *wz, *a;  // `step` is the spectrum that is about to go to the delays
};

// Calls visit(t, u) for each delay, where u is the pseudo-inverse of W times `step`. With BACK, wx becomes W times what
// the calls return.
template <bool BACK, class Visit>
__device__ inline void sweep(const Trace& c, Visit visit) {
    const int pieces = c.n_delays / c.piece;
    const Real to_spectrum = rsqrt(Real(c.size)), to_delays = sqrt(Real(c.size)) / c.n_delays;
    for (int q = 0; q < pieces; ++q) {
        __syncthreads();
        EACH(p, c.piece) {
            Complex sum = {0, 0};
            for (int f = p; f < c.size; f += c.piece) sum = sum + (q ? c.step[f] * c.roots[f * q % c.n_delays] : c.step[f]);
            c.work[banked(p)] = sum * to_delays;
        }
        transform<TO_DELAY>(c.work, c.roots, pieces, c.radices, c.passes, c.piece);
        EACH(p, c.piece) c.work[banked(p)] = visit(q * c.piece + p, c.work[banked(p)]);
        if (!BACK) continue;
        transform<TO_FREQUENCY>(c.work, c.roots, pieces, c.radices, c.passes, c.piece);
        EACH(f, c.size) {
            const Complex part = c.work[banked(f % c.piece)] * to_spectrum;
            c.wx[f] = q ? c.wx[f] + part * conjugate(c.roots[f * q % c.n_delays]) : part;
        }
    }
}

// Sets `step` to `gain` times the part of residual(f) that lies outside the ball.
template <class Residual>
__device__ inline void step_to_ball(const Trace& c, Real gain, Residual residual) {
    Real power = 0;
    EACH(f, c.size) c.step[f] = residual(f), power += dot(c.step[f], c.step[f]);
    const Real outside = larger(1 - c.sigma * rsqrt(reduce<false>({power, 0}).first + TINY), 0) * gain;
    EACH(f, c.size) c.step[f] = c.step[f] * outside;
}

// The half of an iteration that is in the frequency domain.
__device__ inline void reflect(const Trace& c, Real relaxation) {
    step_to_ball(c, relaxation, [&](int f) { return c.b[f] + c.wz[f] - c.wx[f] * 2; });
    EACH(f, c.size) c.wz[f] = c.wz[f] + (c.wx[f] - c.wz[f]) * relaxation + c.step[f];
}

// The other half, at one delay. Returns x.
__device__ inline Complex shrink(Complex& a, Complex u, Real threshold, Real weight, Real relaxation) {
    const Complex z = a + u;
    const Real kept = larger(1 - threshold * rsqrt(dot(z, z) + TINY), 0) * weight;
    a = z * (1 - relaxation * (1 - kept));
    return z * kept;
}

// The lower bound that `step` gives, from the largest |u| of its sweep.
__device__ inline Real lower_bound(const Trace& c, Real peak) {
    Pair sums = {0, 0};
    EACH(f, c.size) sums = {sums.first + dot(c.step[f], c.step[f]), sums.second + dot(c.step[f], c.b[f])};
    sums = reduce<false>(sums);
    return (sums.second - c.sigma * sqrt(sums.first)) * c.size / c.n_delays / (peak + TINY);
}

__device__ inline Real clipped(Real value) { return value < 1 ? larger(value, 0) : Real(1); }

__device__ inline Real accepted(Real upper, Real lower, Real tolerance, Real blend) {
    return clipped(((1 + tolerance) * lower - upper) / (blend * tolerance * lower + TINY));
}

__device__ inline Real threshold_in(int round, Real first, Real last, Real decay) {
    for (; round > 0 && first > last; --round) first *= decay;
    return larger(first, last);
}

// Copies `count` values, or with no source clears them, between two barriers.
__device__ inline void copy(const Complex* from, int count, Complex* to) {
    __syncthreads();
    if (from != to) EACH(k, count) to[k] = from ? from[k] : Complex{0, 0};
    __syncthreads();
}

// Declares `row`, `tally`, `out` and the trace `c`, with a state of `count` values, and leaves if the trace has finished.
#define BEGIN_TRACE(count)                                                                                     \
    DYNAMIC_SHARED(Complex, work);                                                                             \
    const long long row = first_row + blockIdx.x;                                                              \
    Real* const tally = tallies + 3 * row;                                                                     \
    Real lower = first_round ? tally[0] : 0, left = first_round ? tally[1] : Real(sigmas[row] < 1);            \
    Complex *const out = impulses + row * n_delays, *const stored = states + row * (count);                    \
    if (first_round && left == 0) return;                                                                      \
    Complex* const state = in_shared ? work + (piece + 15) / 16 * 16 : stored;                                 \
    if (!first_round) copy(nullptr, n_delays, out);                                                            \
    copy(first_round ? stored : nullptr, count, state);                                                        \
    const Trace c = {spectra + row * size, roots, radices, size, n_delays, passes, piece, sigmas[row],         \
                     work, state, state + size, state + 2 * size, state + 3 * size}

extern "C" __global__ void
pursuit(TRACE_ARGUMENTS, int max_rounds, Real tolerance, int round_length, Real relaxation, Real first_threshold,
        Real last_threshold, Real decay, Real blend, int bound_every, Complex* impulses, bool* converged,
        int* iterations) {
    const int count = 3 * size + 2 * n_delays;
    BEGIN_TRACE(count);
    Complex* const x = c.a + n_delays;
    Real part = 1;
    int round = first_round;
    for (; left > 0 && round < last_round; ++round) {
        const Real threshold = threshold_in(round, first_threshold, last_threshold, decay);
        Real upper = 0;
        for (int more = round_length - 1; more >= 0; --more) {
            Real peak = 0;
            reflect(c, relaxation);
            sweep<true>(c, [&](int t, Complex u) {
                const Complex kept = shrink(c.a[t], u, threshold, 1, relaxation);
                if (!more) x[t] = kept;
                peak = larger(peak, dot(u, u));
                return kept;
            });
            if (more % bound_every == 0) lower = larger(lower, lower_bound(c, sqrt(reduce<true>({0, peak}).second)));
        }

        // x is made feasible, and z - x is scaled for the next threshold.
        const Real scale = larger(decay, last_threshold / threshold);
        EACH(f, size) c.wz[f] = c.wx[f] + (c.wz[f] - c.wx[f]) * scale;
        step_to_ball(c, 1, [&](int f) { return c.b[f] - c.wx[f]; });
        sweep<false>(c, [&](int t, Complex u) {
            c.a[t] = x[t] + (c.a[t] - x[t]) * scale;
            x[t] = x[t] + u, upper += magnitude(x[t]);
            return u;
        });
        part = accepted(reduce<false>({upper, 0}).first, lower, tolerance, blend);
        const Real share = round + 1 == max_rounds ? left : left * part;
        if (share > 0) EACH_DELAY(t) out[delays[t]] = out[delays[t]] + x[t] * share;
        left -= share;
    }
    if (left > 0) copy(state, count, stored);
    if (threadIdx.x == 0) tally[0] = lower, tally[1] = left, converged[row] = part > 0, iterations[row] = round * round_length;
}

extern "C" __global__ void
search(TRACE_ARGUMENTS, int max_rounds, Real tolerance, int room, Real blend, int round_length, int averaged,
       Real relaxation, Real first_threshold, Real last_threshold, Real decay, Real edge, Real reach, Real ramp,
       Real crowding, Complex* impulses, Real* rest, int* iterations) {
    const int count = 5 * size + 3 * n_delays;
    BEGIN_TRACE(count);
    // x, fit = W x and y are the means of a round. Of `set`, re is |u| and im is how far the delay is in the set.
    Complex *const x = c.a + n_delays, *const set = x + n_delays, *const fit = set + n_delays, *const y = fit + size;
    const Complex zero = {0, 0};
    const Real mean = Real(1) / averaged;
    Real given_up = first_round ? rest[row] : 0, peak = first_round ? tally[2] : 0;
    if (!first_round) EACH(f, size) y[f] = c.b[f];
    int round = first_round - !first_round;  // round -1 only finds the first u
    for (; left > 0 && round < last_round; ++round) {
        if (round >= 0) {
            const Real threshold = threshold_in(round, first_threshold, last_threshold, decay);
            const Real scale = round ? threshold / threshold_in(round - 1, first_threshold, last_threshold, decay)
                                     : threshold * edge / reach / (peak + TINY);
            const Real cutoff = larger(edge * threshold, reach * peak * scale);
            Real crowd = 0;
            EACH_DELAY(t) {
                const Real height = (magnitude(x[t]) + set[t].re * scale - cutoff) / (ramp * threshold);
                crowd += clipped(height + 1), set[t].im = clipped(height), c.a[t] = x[t], x[t] = zero;
            }
            const Real share = left * clipped((reduce<false>({crowd, 0}).first / room - 1) / crowding + 1);
            given_up += share, left -= share;
            if (left == 0) break;
            EACH(f, size) c.step[f] = y[f] * scale, c.wz[f] = fit[f] + c.step[f], fit[f] = y[f] = zero;
            for (int more = round_length - 1; more >= 0; --more) {
                sweep<true>(c, [&](int t, Complex u) {
                    const Complex kept = shrink(c.a[t], u, threshold, set[t].im, relaxation);
                    if (more < averaged) x[t] = x[t] + kept * mean;
                    return kept;
                });
                reflect(c, relaxation);
                if (more < averaged) EACH(f, size) fit[f] = fit[f] + c.wx[f] * mean, y[f] = y[f] + c.step[f] * (mean / relaxation);
            }
        }
        peak = 0;
        EACH(f, size) c.step[f] = y[f];
        sweep<false>(c, [&](int t, Complex u) { return set[t].re = magnitude(u), peak = larger(peak, set[t].re), u; });
        peak = reduce<true>({0, peak}).second;
        if (round < 0) continue;
        lower = larger(lower, lower_bound(c, peak));
        Real upper = 0;
        step_to_ball(c, 1, [&](int f) { return c.b[f] - fit[f]; });
        sweep<false>(c, [&](int t, Complex u) { return c.a[t] = x[t] + u, upper += magnitude(c.a[t]), u; });
        const Real share = left * accepted(reduce<false>({upper, 0}).first, lower, tolerance, blend);
        if (share > 0) EACH_DELAY(t) out[delays[t]] = out[delays[t]] + c.a[t] * share;
        left -= share;
    }
    if (round == max_rounds) given_up += left, left = 0;
    if (left > 0) copy(state, count, stored);
    if (threadIdx.x == 0) {
        tally[0] = lower, tally[1] = left, tally[2] = peak;
        rest[row] = given_up, iterations[row] = (round > 0 ? round : 0) * round_length;
    }
}
