// Which instruction set the vector kernels use.
#pragma once

#include <string>
#include <vector>

// The vector kernels are written with the vector types of GCC and Clang. Other compilers get the
// scalar kernel only.
#if defined(__GNUC__) || defined(__clang__)
#define RECALLSURV_VECTORS 1
#if defined(__x86_64__) && !defined(_WIN32)
#define RECALLSURV_AVX 1
#endif
#endif

#ifdef RECALLSURV_VECTORS
#define RECALLSURV_INLINE inline __attribute__((always_inline))
#else
#define RECALLSURV_INLINE inline
#endif

namespace recallsurv {

enum class Isa { kScalar, kBaseline, kAvx2, kAvx512 };

const char* isa_name(Isa isa);
// Those that this build and this processor can run, slowest first.
std::vector<Isa> available_isas();
// The fastest available, unless RECALLSURV_SIMD names another. Throws if that one is not available.
Isa chosen_isa();
// Throws if `name` is unknown or not available.
Isa isa_named(const std::string& name);

}  // namespace recallsurv
