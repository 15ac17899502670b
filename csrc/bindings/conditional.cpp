#include "conditional/conditional.hpp"

#include <array>

#include "bindings/common.hpp"

namespace recallsurv::bindings {
namespace {

using conditional::Parameters;
using ThreeArrays = std::array<Array<double>, 3>;
using PlainColumns = std::vector<Optional<double>>;

struct HeldPeople : conditional::People {
  py::list held;
};

HeldPeople make_people(const HeldRows& rows, const PlainColumns& location,
                       const PlainColumns& never, const PlainColumns& odds, int recall,
                       std::size_t n_labels, const RecallTable& table,
                       const Optional<Index>& baseline, const Optional<Index>& group) {
  if (recall < 0 || recall > static_cast<int>(RecallKind::kPiecewise))
    throw std::invalid_argument("no such recall model");
  HeldPeople people;
  people.held.append(rows.held);
  const auto hold = [&](const auto& column) {
    if (column) people.held.append(*column);
    return view(column, rows.size);
  };
  people.rows = rows;
  for (const auto& column : location) people.location.push_back(hold(column));
  for (const auto& column : never) people.never.push_back(hold(column));
  for (const auto& column : odds) people.odds.push_back(hold(column));
  people.recall = static_cast<RecallKind>(recall);
  people.n_labels = n_labels;
  people.table = table;
  people.baseline = hold(baseline);
  people.group = hold(group);
  return people;
}

std::vector<double> to_vector(const Array<double>& values) {
  return {values.data(), values.data() + values.size()};
}

template <class Table>
Table to_table(const ThreeArrays& columns) {
  return {to_vector(columns[0]), to_vector(columns[1]), to_vector(columns[2])};
}

Parameters smooth_parameters(const Array<double>& location, const Array<double>& never,
                             const Array<double>& recall, bool log_time,
                             const ThreeArrays& transform, const ThreeArrays& law) {
  using conditional::Interpolant;
  return {to_vector(location),
          to_vector(never),
          to_vector(recall),
          log_time,
          to_table<Interpolant>(transform),
          to_table<Interpolant>(law),
          false,
          {}};
}

Parameters step_parameters(const Array<double>& location, const Array<double>& recall, bool odds,
                           const std::vector<ThreeArrays>& baselines) {
  Parameters made{to_vector(location), {}, to_vector(recall), false, {}, {}, odds, {}};
  for (const ThreeArrays& cells : baselines)
    made.baselines.push_back(to_table<conditional::Baseline>(cells));
  return made;
}

void draw_ages(const HeldPeople& people, const std::vector<const Parameters*>& parameters,
               const Array<std::uint8_t>& wanted, std::uint64_t seed, std::uint64_t first,
               py::array_t<double, py::array::c_style> out, int workers) {
  for (const Parameters* one : parameters) {
    if (!one || one->baselines.empty() != parameters[0]->baselines.empty())
      throw std::invalid_argument("each draw needs parameters, all of one kind");
    conditional::check(people, *one);
  }
  if (static_cast<std::size_t>(out.size()) != parameters.size() * people.rows.size)
    throw std::invalid_argument("an array has the wrong length");
  const std::uint8_t* by_row = view(wanted, people.rows.size);
  double* ages = out.mutable_data();
  without_gil(workers, [&](Team& team) {
    conditional::draw(people, parameters, by_row, seed, first, ages, team);
  });
}

Array<double> expectations(const HeldPeople& people, const Parameters& parameters, int workers) {
  conditional::check(people, parameters);
  Array<double> values({std::size_t{3}, people.rows.size});
  double* out = values.mutable_data();
  without_gil(workers, [&](Team& team) { conditional::expect(people, parameters, out, team); });
  return values;
}

Array<double> cdf_of_ranks(const HeldPeople& people, const Parameters& parameters,
                           const std::vector<double>& levels, int workers) {
  conditional::check(people, parameters);
  Array<double> values({people.rows.size, levels.size()});
  double* out = values.mutable_data();
  without_gil(workers,
              [&](Team& team) { conditional::rank_cdf(people, parameters, levels, out, team); });
  return values;
}

}  // namespace

void bind_conditional(py::module_& module) {
  py::class_<Parameters>(module, "Parameters")
      .def_static("smooth", &smooth_parameters)
      .def_static("steps", &step_parameters);
  py::class_<HeldPeople>(module, "People")
      .def(py::init(&make_people))
      .def("draw", &draw_ages)
      .def("expect", &expectations)
      .def("rank_cdf", &cdf_of_ranks);
}

}  // namespace recallsurv::bindings
