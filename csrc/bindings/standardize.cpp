#include "bindings/common.hpp"
#include "standardize/interpolation.hpp"

namespace recallsurv::bindings {
namespace {

// Calls map(in, columns, out, team), for a matrix of `from` rows and a result of `to`.
template <class Map>
Array<double> map_matrix(const Array<double>& matrix, std::size_t from, std::size_t to, int workers,
                         Map map) {
  if (matrix.ndim() != 2) throw std::invalid_argument("an array is not a matrix");
  const auto columns = static_cast<std::size_t>(matrix.shape(1));
  const double* in = view(matrix, from * columns);
  Array<double> result({to, columns});
  double* out = result.mutable_data();
  without_gil(workers, [&](Team& team) { map(in, columns, out, team); });
  return result;
}

Array<double> sum_to_nodes(const Interpolation& self, const Array<double>& weights,
                           const Array<double>& by_row, int workers) {
  const double* own = view(weights, self.size());
  return map_matrix(by_row, self.size(), self.nodes().size(), workers,
                    [&](auto&... arguments) { self.to_nodes(own, arguments...); });
}

Array<double> interpolate_rows(const Interpolation& self, const Array<double>& by_node,
                               int workers) {
  return map_matrix(by_node, self.nodes().size(), self.size(), workers,
                    [&](auto&... arguments) { self.to_rows(arguments...); });
}

}  // namespace

void bind_standardize(py::module_& module) {
  py::class_<Interpolation>(module, "Interpolation")
      .def(py::init([](const Array<double>& values, double width) {
        const py::gil_scoped_release released;
        return Interpolation(values.data(), static_cast<std::size_t>(values.size()), width);
      }))
      .def("nodes", [](const Interpolation& self) { return to_array(self.nodes()); })
      .def("to_nodes", &sum_to_nodes)
      .def("to_rows", &interpolate_rows);
}

}  // namespace recallsurv::bindings
