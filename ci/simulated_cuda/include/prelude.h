// Just enough of CUDA C++ for g++ to compile the kernels that CuPy generates.
#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#include <initializer_list>
#include <type_traits>
#include <utility>

#define __device__
#define __host__
#define __global__
#define __constant__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ alignas(16) static

// Defined in grid.cpp.
struct Dim3 { unsigned x, y, z; };
extern "C" {
extern Dim3 threadIdx, blockIdx, blockDim, gridDim;
extern char shared_memory[], warp_lanes[];
void wait_at(int state);
}

static const int warpSize = 32;
inline void __syncthreads() { wait_at(1); }
inline void __syncwarp(unsigned = 0) { wait_at(2); }

template <class T> T from_lane(T own, int lane) {
  T* lanes = (T*)warp_lanes;
  lanes[threadIdx.x & 31] = own;
  __syncwarp();
  T found = lane < 0 || lane > 31 ? own : lanes[lane];
  __syncwarp();
  return found;
}
template <class T> T __shfl_up_sync(unsigned, T value, int distance, int = 32) {
  return from_lane(value, int(threadIdx.x & 31) - distance);
}
template <class T> T __shfl_xor_sync(unsigned, T value, int mask, int = 32) {
  return from_lane(value, int(threadIdx.x & 31) ^ mask);
}

inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
  return (unsigned __int128)a * b >> 64;
}
inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
inline int __ffs(int x) { return __builtin_ffs(x); }
inline int __clz(int x) { return x ? __builtin_clz(x) : 32; }

#define SAME_BITS(name, To, From) inline To name(From x) { To y; memcpy(&y, &x, sizeof y); return y; }
SAME_BITS(__int_as_float, float, int)
SAME_BITS(__float_as_int, int, float)
SAME_BITS(__longlong_as_double, double, long long)
SAME_BITS(__double_as_longlong, long long, double)

// CUDA's max and min skip a NaN.
template <class A, class B> std::common_type_t<A, B> max(A a, B b) {
  return a != a ? b : b != b ? a : a > b ? a : b;
}
template <class A, class B> std::common_type_t<A, B> min(A a, B b) {
  return a != a ? b : b != b ? a : a < b ? a : b;
}

// One thread runs at a time, so every addition is atomic.
#define ATOMIC_ADD(T) inline T atomicAdd(T* place, T value) { T old = *place; *place += value; return old; }
ATOMIC_ADD(int)
ATOMIC_ADD(unsigned)
ATOMIC_ADD(long long)
ATOMIC_ADD(unsigned long long)
ATOMIC_ADD(float)
ATOMIC_ADD(double)

namespace thrust {
template <class T> struct complex {
  T re, im;
  complex(T re = 0, T im = 0) : re(re), im(im) {}
  T real() const { return re; }
  T imag() const { return im; }
};
}
using thrust::complex;
template <class T> T norm(complex<T> z) { return z.re * z.re + z.im * z.im; }

#include <cupy/carray.cuh>
#include <cupy/math_constants.h>

// Calls a kernel with the driver's array of pointers to its arguments.
template <class... A, size_t... I>
void call_indexed(void (*kernel)(A...), void** arguments, std::index_sequence<I...>) {
  kernel(*(A*)arguments[I]...);
}
template <class... A> void call_kernel(void (*kernel)(A...), void** arguments) {
  call_indexed(kernel, arguments, std::index_sequence_for<A...>{});
}
