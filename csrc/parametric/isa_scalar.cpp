// One row at a time, with the C library's functions.
#include "parametric/kernel.hpp"

#define RECALLSURV_LANES 1
namespace recallsurv::scalar {
namespace {
#include "parametric/sweep.hpp"
}
}  // namespace recallsurv::scalar

recallsurv::Kernel recallsurv::scalar::kernel() { return kKernel; }

// The rules are plain scalar code, so only this copy of them is used.
std::shared_ptr<const recallsurv::Family> recallsurv::family_named(const std::string& name,
                                                                   std::vector<double> constants) {
  std::shared_ptr<Family> family;
  std::size_t entry = 0;
  scalar::each_family([&](const char* known, auto tag, bool positive) {
    if (name == known) {
      family = std::make_shared<typename decltype(tag)::Rules>(constants);
      family->entry = entry;
      family->positive = positive;
    }
    ++entry;
  });
  if (!family) throw std::invalid_argument("the kernels have no family named " + name);
  return family;
}
