#include <memory>
#include <vector>

#include "base/memory.hpp"
#include "bindings/common.hpp"
#include "data/answers.hpp"
#include "recall/grid.hpp"
#include "recall/table.hpp"

namespace recallsurv::bindings {
namespace {

HeldRows make_rows(const py::dict& columns) {
  HeldRows rows;
  rows.size = py::len(columns["lower"]);
  const auto take = [&](const char* name, auto& values) {
    PyObject* given = PyDict_GetItemString(columns.ptr(), name);
    if (!given) return;
    const Array<std::decay_t<decltype(*values)>> array(py::reinterpret_borrow<py::object>(given));
    values = view(array, rows.size);
    rows.held.append(array);
  };
  for (const RowColumn& column : kRowColumns) take(column.name, rows.*column.values);
  take("label", rows.label);
  if (rows.held.size() != columns.size() || !rows.upper || (rows.label && !rows.age) ||
      !rows.entry != !rows.limit || (rows.age_width && !rows.age)) {
    throw std::invalid_argument("these columns do not make rows");
  }
  return rows;
}

// A column on pages that are reused, where NumPy's own would often be fresh from the system.
template <class T>
Array<T> new_column(std::size_t size) {
  struct Allocation {
    explicit Allocation(std::size_t size) : bytes(size), memory(allocate_result(size)) {}
    Allocation(const Allocation&) = delete;
    ~Allocation() { free_result(memory, bytes); }
    std::size_t bytes;
    void* memory;
  };
  if (size * sizeof(T) < 1 << 17) return Array<T>(size);
  auto allocation = std::make_unique<Allocation>(size * sizeof(T));
  const py::capsule owner(allocation.get(),
                          [](void* held) { delete static_cast<Allocation*>(held); });
  return Array<T>(size, static_cast<T*>(allocation.release()->memory), owner);
}

py::tuple copy_column(const Array<double>& column, double limit, int workers) {
  const auto n = static_cast<std::size_t>(column.size());
  Array<double> copy = new_column<double>(n);
  const double* values = column.data();
  double* out = copy.mutable_data();
  const bool within =
      without_gil(workers, [&](Team& team) { return copy_within(values, n, limit, out, team); });
  return py::make_tuple(copy, within);
}

py::tuple intervals(const HeldRows& given, int workers) {
  Array<double> lower = new_column<double>(given.size), upper = new_column<double>(given.size);
  double *low = lower.mutable_data(), *high = upper.mutable_data();
  const bool sound =
      without_gil(workers, [&](Team& team) { return open_windows(given, low, high, team); });
  return py::make_tuple(lower, upper, sound);
}

py::tuple windows(const HeldRows& answers, int exact, int none, int workers) {
  Array<double> lower = new_column<double>(answers.size), upper = new_column<double>(answers.size);
  double *low = lower.mutable_data(), *high = upper.mutable_data();
  if (!answers.label) throw std::invalid_argument("answers need labels");
  const bool sound = without_gil(
      workers, [&](Team& team) { return answer_windows(answers, exact, none, low, high, team); });
  return py::make_tuple(lower, upper, sound);
}

// Python objects are told apart by a dict. A column mostly repeats the same few objects, so the
// last one seen at each address is remembered.
std::vector<std::size_t> factorize_objects(PyObject* const* items, std::size_t n, Index* codes) {
  std::vector<std::size_t> first_rows;
  std::vector<std::pair<py::object, Index>> recent(256);
  py::dict known;
  for (std::size_t i = 0; i < n; ++i) {
    const py::handle item = items[i] ? items[i] : Py_None;
    auto& slot = recent[reinterpret_cast<std::uintptr_t>(item.ptr()) / 16 % recent.size()];
    if (!slot.first.is(item)) {
      slot.first = py::reinterpret_borrow<py::object>(item);
      if (PyObject* code = PyDict_GetItemWithError(known.ptr(), item.ptr())) {
        slot.second = py::handle(code).cast<Index>();
      } else {
        if (PyErr_Occurred()) throw py::error_already_set();
        known[item] = slot.second = static_cast<Index>(first_rows.size());
        first_rows.push_back(i);
      }
    }
    codes[i] = slot.second;
    if (i % 65536 == 65535 && PyErr_CheckSignals() != 0) throw py::error_already_set();
  }
  return first_rows;
}

py::tuple factorize_column(const py::array& column, int workers) {
  if (column.ndim() != 1 || !(column.flags() & py::array::c_style)) {
    throw std::invalid_argument("the column must be contiguous");
  }
  const auto n = static_cast<std::size_t>(column.size());
  const auto width = static_cast<std::size_t>(column.itemsize());
  const void* items = column.data();
  Array<Index> codes = new_column<Index>(n);
  Index* out = codes.mutable_data();
  const std::vector<std::size_t> first_rows =
      column.dtype().kind() == 'O'
          ? factorize_objects(static_cast<PyObject* const*>(items), n, out)
          : without_gil(workers, [&](Team& team) {
              return factorize(static_cast<const unsigned char*>(items), n, width, out, team);
            });
  return py::make_tuple(codes, to_array(first_rows));
}

Array<std::uint8_t> recode_column(const Array<Index>& column,
                                  const std::vector<std::uint8_t>& known, int workers) {
  const auto n = static_cast<std::size_t>(column.size());
  Array<std::uint8_t> labels = new_column<std::uint8_t>(n);
  const Index* codes = column.data();
  std::uint8_t* out = labels.mutable_data();
  without_gil(workers, [&](Team& team) { recode(codes, n, known, out, team); });
  return labels;
}

Array<double> totals(const Array<std::uint8_t>& column, const Optional<double>& weights,
                     int workers) {
  const auto n = static_cast<std::size_t>(column.size());
  const std::uint8_t* labels = column.data();
  const double* by_row = view(weights, n);
  return to_array(
      without_gil(workers, [&](Team& team) { return label_totals(labels, n, by_row, team); }));
}

Array<double> answer_grid(const HeldRows& rows, const Optional<double>& weights, int workers) {
  if (!rows.age) throw std::invalid_argument("a grid needs the ages at interview");
  const double* by_row = view(weights, rows.size);
  return to_array(without_gil(workers, [&](Team& team) { return find_grid(rows, by_row, team); }));
}

}  // namespace

void bind_data(py::module_& module) {
  py::class_<HeldRows>(module, "Rows").def(py::init(&make_rows));
  py::class_<RecallTable>(module, "RecallTable")
      .def(py::init<>())
      .def(py::init<std::vector<double>, std::vector<double>, int>());
  module.def("copy_within", &copy_column);
  module.def("open_windows", &intervals);
  module.def("answer_windows", &windows);
  module.def("factorize", &factorize_column);
  module.def("recode", &recode_column);
  module.def("label_totals", &totals);
  module.def("answer_grid", &answer_grid);
  module.def("release_kept_memory", &release_kept_memory);
}

}  // namespace recallsurv::bindings
