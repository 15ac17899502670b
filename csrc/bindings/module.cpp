#include "api/c_api.h"
#include "bindings/common.hpp"

PYBIND11_MODULE(_core, module) {
  using namespace recallsurv::bindings;
  module.doc() = "The compiled kernels of recallsurv. Private: use the package's functions.";
  bind_data(module);
  bind_bootstrap(module);
  bind_npmle(module);
  bind_competing(module);
  bind_parametric(module);
  bind_semiparametric(module);
  bind_standardize(module);
  bind_conditional(module);
  module.attr("c_api") = py::capsule(recallsurv::c_api(), RECALLSURV_CAPSULE);
}
