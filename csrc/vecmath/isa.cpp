#include "vecmath/isa.hpp"

#include <cstdlib>
#include <stdexcept>

namespace recallsurv {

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
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) {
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
