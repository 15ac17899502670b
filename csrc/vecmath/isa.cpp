#include "vecmath/isa.hpp"

#include <cstdlib>
#include <stdexcept>

#if defined(RECALLSURV_AVX) && defined(__APPLE__)
#include <sys/utsname.h>

#include <cstdio>
#endif

namespace recallsurv {

#ifdef RECALLSURV_AVX
namespace {

// Before macOS 12.2 (Darwin 21.3), a signal can corrupt the mask registers of AVX-512.
bool system_keeps_avx512() {
#ifdef __APPLE__
  utsname name;
  int major = 0, minor = 0;
  if (uname(&name) != 0 || std::sscanf(name.release, "%d.%d", &major, &minor) != 2) return false;
  return major > 21 || (major == 21 && minor >= 3);
#else
  return true;
#endif
}

}  // namespace
#endif

const char* isa_name(Isa isa) {
  constexpr const char* kNames[] = {"scalar", "baseline", "avx2", "avx512"};
  return kNames[static_cast<int>(isa)];
}

std::vector<Isa> available_isas() {
  std::vector<Isa> isas{Isa::kScalar};
#ifdef RECALLSURV_VECTORS
  isas.push_back(Isa::kBaseline);
#endif
#ifdef RECALLSURV_AVX
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    isas.push_back(Isa::kAvx2);
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        system_keeps_avx512()) {
      isas.push_back(Isa::kAvx512);
    }
  }
#endif
  return isas;
}

Isa isa_named(const std::string& name) {
  std::string known;
  for (const Isa isa : available_isas()) {
    if (name == isa_name(isa)) return isa;
    known += std::string(known.empty() ? "" : ", ") + isa_name(isa);
  }
  throw std::invalid_argument(
      "RECALLSURV_SIMD must name an instruction set that this processor "
      "and build have (" +
      known + ")");
}

Isa chosen_isa() {
  static const Isa isa = [] {
    const char* name = std::getenv("RECALLSURV_SIMD");
    return name && *name ? isa_named(name) : available_isas().back();
  }();
  return isa;
}

}  // namespace recallsurv
