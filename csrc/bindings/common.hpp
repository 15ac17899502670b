// What the bindings share: checked views of NumPy arrays, and running without the GIL.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstddef>
#include <functional>
#include <initializer_list>
#include <optional>
#include <stdexcept>
#include <utility>

#include "bootstrap/refits.hpp"
#include "data/rows.hpp"
#include "threads/team.hpp"

namespace recallsurv::bindings {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
template <class T>
using Optional = std::optional<Array<T>>;

template <class T>
const T* view(const Array<T>& array, std::size_t size) {
  if (static_cast<std::size_t>(array.size()) != size) {
    throw std::invalid_argument("an array has the wrong length");
  }
  return array.data();
}

template <class T>
const T* view(const Optional<T>& array, std::size_t size) {
  return array ? view(*array, size) : nullptr;
}

template <class Values>
auto to_array(const Values& values) {
  return Array<typename Values::value_type>(static_cast<py::ssize_t>(values.size()), values.data());
}

// Makes an enum of the kernels an IntEnum of the module, which NumPy takes for a plain integer.
template <class Enum>
void export_enum(py::module_& module, const char* name,
                 std::initializer_list<std::pair<const char*, Enum>> members) {
  py::dict values;
  for (const auto& [member, value] : members) values[member] = static_cast<int>(value);
  module.attr(name) = py::module_::import("enum").attr("IntEnum")(
      name, values, py::arg("module") = module.attr("__name__"));
}

// Runs work(team) with the GIL released. Signal handlers, and then `tick`, run meanwhile.
template <class Work>
auto without_gil(int workers, Work work, const std::function<void()>& tick = nullptr) {
  const py::gil_scoped_release released;
  Team team(workers, [&tick] {
    const py::gil_scoped_acquire held;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (tick) tick();
  });
  return work(team);
}

// Rows and a Resampler that keep their arrays alive.
struct HeldRows : Rows {
  py::list held;
};

struct HeldResampler : Resampler {
  Optional<double> held_weights, held_copies, held_replicates;
  Optional<Index> held_unit;
};

// Runs refit(refits, team) and returns its values. `progress`, if not None, is told how many
// resamples are done.
Array<double> run_refits(const HeldResampler& resampler, std::size_t n_rows, std::size_t first,
                         std::size_t count, std::size_t width, int workers,
                         const py::object& progress,
                         const std::function<void(const Refits&, Team&)>& refit);

void bind_data(py::module_& module);
void bind_bootstrap(py::module_& module);
void bind_npmle(py::module_& module);
void bind_competing(py::module_& module);
void bind_parametric(py::module_& module);
void bind_semiparametric(py::module_& module);
void bind_standardize(py::module_& module);
void bind_conditional(py::module_& module);

}  // namespace recallsurv::bindings
