#include "bindings/common.hpp"
#include "standardize/interpolation.hpp"

namespace recallsurv::bindings {
namespace {

using InterpolationMap = void (Interpolation::*)(const double*, std::size_t, double*, Team&) const;

Array<double> mapped(const Interpolation& self, InterpolationMap map, const Array<double>& matrix,
                     std::size_t from, std::size_t to, int workers) {
  if (matrix.ndim() != 2) throw std::invalid_argument("an array is not a matrix");
  const auto columns = static_cast<std::size_t>(matrix.shape(1));
  const double* in = view(matrix, from * columns);
  Array<double> result({to, columns});
  double* out = result.mutable_data();
  without_gil(workers, [&](Team& team) { (self.*map)(in, columns, out, team); });
  return result;
}

}  // namespace

void bind_standardize(py::module_& module) {
  py::class_<Interpolation>(module, "Interpolation")
      .def(py::init([](const Array<double>& values, double width) {
        const py::gil_scoped_release released;
        return Interpolation(values.data(), static_cast<std::size_t>(values.size()), width);
      }))
      .def("nodes", [](const Interpolation& self) { return to_array(self.nodes()); })
      .def("to_nodes",
           [](const Interpolation& self, const Array<double>& by_row, int workers) {
             return mapped(self, &Interpolation::to_nodes, by_row, self.size(), self.nodes().size(),
                           workers);
           })
      .def("to_rows", [](const Interpolation& self, const Array<double>& by_node, int workers) {
        return mapped(self, &Interpolation::to_rows, by_node, self.nodes().size(), self.size(),
                      workers);
      });
}

}  // namespace recallsurv::bindings
