// Runs a CUDA kernel's own source on the CPU, one block after another.
//
// With -DFIBRES the threads of a block take turns on one core, which is quick. Without it they are POSIX threads that
// meet at pthread barriers, which ThreadSanitizer understands. Races between blocks stay invisible either way.
//
// The program reads a launch from the file argv[2], runs the kernel argv[1], and writes the arguments back.

#include <pthread.h>
#include <ucontext.h>

#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <string>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

using std::cos;
using std::sin;
using std::sqrt;
inline float rsqrt(float x) { return 1 / std::sqrt(x); }
inline double rsqrt(double x) { return 1 / std::sqrt(x); }

#define __global__
#define __device__ static
#define __shared__ static
#define __launch_bounds__(...)
#define DYNAMIC_SHARED(Type, name) Type* name = static_cast<Type*>(harness::dynamic_shared)

struct Dim3 {
    unsigned x = 0, y = 0, z = 0;
};
thread_local Dim3 threadIdx;
Dim3 blockIdx, blockDim, gridDim;

namespace harness {

void* dynamic_shared;

[[noreturn]] void fail(const std::string& message) {
    std::fprintf(stderr, "%s\n", message.c_str());
    std::_Exit(3);
}

#ifdef FIBRES
std::vector<ucontext_t> fibres;
ucontext_t scheduler;
std::function<void()> body;
std::vector<bool> finished;
long arrivals;

struct Barrier {
    unsigned size, waiting, generation;
    void reset(unsigned threads) { size = threads, waiting = generation = 0; }
    void wait() {
        const unsigned mine = generation;
        ++arrivals;
        if (++waiting == size) waiting = 0, ++generation;
        while (generation == mine) swapcontext(&fibres[threadIdx.x], &scheduler);
    }
};

void run_block(const std::function<void()>& kernel) {
    constexpr size_t STACK = 1 << 16;
    static std::vector<char> stacks(STACK * blockDim.x);
    body = kernel, fibres.resize(blockDim.x), finished.assign(blockDim.x, false);
    for (unsigned t = 0; t < blockDim.x; ++t) {
        getcontext(&fibres[t]);
        fibres[t].uc_stack = {&stacks[STACK * t], 0, STACK}, fibres[t].uc_link = &scheduler;
        makecontext(&fibres[t], [] { body(), finished[threadIdx.x] = true, ++arrivals; }, 0);
    }
    for (unsigned left = blockDim.x; left;) {
        const long before = arrivals;
        left = 0;
        for (unsigned t = 0; t < blockDim.x; ++t) {
            if (!finished[t]) threadIdx.x = t, swapcontext(&scheduler, &fibres[t]), left += !finished[t];
        }
        if (arrivals == before) fail("deadlock: some threads of the block never reach a barrier");
    }
}
#else
struct Barrier {
    pthread_barrier_t barrier;
    void reset(unsigned threads) { pthread_barrier_init(&barrier, nullptr, threads); }
    void wait() { pthread_barrier_wait(&barrier); }
};

void run_block(const std::function<void()>& kernel) {
    std::vector<std::thread> threads;
    for (unsigned t = 0; t < blockDim.x; ++t) threads.emplace_back([&, t] { threadIdx.x = t, kernel(); });
    for (auto& thread : threads) thread.join();
}
#endif

Barrier of_block, of_warp[32];

}  // namespace harness

inline void __syncthreads() { harness::of_block.wait(); }

template <class T>
T __shfl_xor_sync(unsigned, T value, int mask) {
    static T slots[2][1024];  // used in turn, so that one barrier for each shuffle is enough
    static unsigned calls[1024];
    const unsigned own = threadIdx.x, turn = calls[own]++ % 2;
    slots[turn][own] = value;
    harness::of_warp[own / 32].wait();
    return slots[turn][own ^ mask];
}

namespace harness {

// As NumPy describes a type: its kind, and its size in bytes. A structure is taken for a complex number.
struct Argument {
    int64_t is_array, kind, item_bytes, bytes;
    void* data;
};

template <class T>
T take(const Argument& given, size_t place) {
    using Item = std::remove_cv_t<std::remove_pointer_t<T>>;
    const char kind = std::is_same_v<Item, bool> ? 'b' : std::is_integral_v<Item> ? 'i' : std::is_class_v<Item> ? 'c' : 'f';
    if (given.is_array != std::is_pointer_v<T> || given.kind != kind || given.item_bytes != sizeof(Item)) {
        fail("argument " + std::to_string(place) + " has the wrong type");
    }
    if constexpr (std::is_pointer_v<T>) return static_cast<T>(given.data);
    else return *static_cast<T*>(given.data);
}

template <class... Types, size_t... Places>
std::function<void()> bind(void (*kernel)(Types...), const std::vector<Argument>& given, std::index_sequence<Places...>) {
    if (given.size() != sizeof...(Types)) fail("wrong number of arguments");
    return std::bind(kernel, take<Types>(given[Places], Places)...);
}

template <class... Types>
int launch(void (*kernel)(Types...), const char* path) {
    FILE* file = std::fopen(path, "rb");
    int64_t head[5];  // blocks in x and in y, threads, shared bytes, arguments
    if (!file || std::fread(head, 8, 5, file) != 5) fail("cannot read the launch");
    std::vector<Argument> arguments(head[4]);
    for (auto& argument : arguments) {  // each on the heap at its exact size, where AddressSanitizer guards it
        if (std::fread(&argument, 8, 4, file) != 4) fail("cannot read an argument");
        argument.data = std::malloc(argument.bytes);
        if (std::fread(argument.data, 1, argument.bytes, file) != size_t(argument.bytes)) fail("cannot read an array");
    }
    std::fclose(file);
    const auto call = harness::bind(kernel, arguments, std::index_sequence_for<Types...>());
    gridDim = {unsigned(head[0]), unsigned(head[1]), 1}, blockDim = {unsigned(head[2]), 1, 1};
    of_block.reset(blockDim.x);
    for (auto& barrier : of_warp) barrier.reset(32);
    dynamic_shared = std::malloc(head[3]);
    for (blockIdx.y = 0; blockIdx.y < gridDim.y; ++blockIdx.y) {
        for (blockIdx.x = 0; blockIdx.x < gridDim.x; ++blockIdx.x) {
            std::memset(dynamic_shared, 0xff, head[3]);  // NaN, so that reading before writing shows
            run_block(call);
        }
    }
    file = std::fopen(path, "wb");
    for (auto& argument : arguments) std::fwrite(argument.data, 1, argument.bytes, file), std::free(argument.data);
    return std::fclose(file);
}

}  // namespace harness
