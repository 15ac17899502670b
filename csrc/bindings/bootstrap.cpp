#include <algorithm>

#include "base/counters.hpp"
#include "bindings/common.hpp"

namespace recallsurv::bindings {
namespace {

// `strata` has a row (units, size, draws) for each stratum.
HeldResampler make_resampler(std::size_t n_rows, Optional<double> weights, Optional<Index> unit,
                             Optional<double> copies, const Array<double>& strata,
                             std::uint64_t seed, Optional<double> replicates) {
  HeldResampler made;
  made.n_rows = n_rows;
  made.seed = seed;
  const auto table = strata.unchecked<2>();
  std::size_t n_units = 0;
  for (py::ssize_t h = 0; h < table.shape(0); ++h) {
    const std::size_t first = n_units;
    n_units += static_cast<std::size_t>(table(h, 0));
    made.strata.push_back({first, n_units, table(h, 1), table(h, 2)});
  }
  made.weights = view(weights, n_rows);
  made.unit = view(unit, n_rows);
  made.copies = view(copies, n_units);
  if (replicates) {
    made.n_replicates = static_cast<std::size_t>(replicates->shape(0));
    made.replicates = view(replicates, made.n_replicates * n_rows);
  } else if (n_rows == 0 || (made.unit ? *std::max_element(made.unit, made.unit + n_rows) >= n_units
                                       : n_units != n_rows)) {
    throw std::invalid_argument("every row needs a unit");
  }
  made.held_weights = std::move(weights);
  made.held_unit = std::move(unit);
  made.held_copies = std::move(copies);
  made.held_replicates = std::move(replicates);
  return made;
}

void check_range(const HeldResampler& resampler, std::size_t end) {
  if (resampler.replicates && end > resampler.n_replicates) {
    throw std::invalid_argument("there are not that many replicates");
  }
}

Array<double> draw(const HeldResampler& resampler, std::size_t number) {
  check_range(resampler, number + 1);
  Buffer<double> row_weights, unit_weights;
  return Array<double>(resampler.n_rows, resampler.draw(number, row_weights, unit_weights));
}

py::dict take_counters() {
  using namespace py::literals;
  return py::dict("lane_starts"_a = counters::lane_starts.exchange(0),
                  "lane_starts_used"_a = counters::lane_starts_used.exchange(0),
                  "steps_after_lanes"_a = counters::steps_after_lanes.exchange(0),
                  "task_nanoseconds"_a = counters::task_nanoseconds.exchange(0),
                  "makespan_nanoseconds"_a = counters::makespan_nanoseconds.exchange(0));
}

}  // namespace

Array<double> run_refits(const HeldResampler& resampler, std::size_t n_rows, std::size_t first,
                         std::size_t count, std::size_t width, int workers,
                         const py::object& progress,
                         const std::function<void(const Refits&, Team&)>& refit) {
  if (resampler.n_rows != n_rows) throw std::invalid_argument("the resampler has other rows");
  check_range(resampler, first + count);
  Array<double> values({count, width});
  std::atomic<std::size_t> done{0};
  const Refits refits{resampler, first, count, values.mutable_data(), done};
  without_gil(
      workers, [&](Team& team) { refit(refits, team); },
      [&] {
        if (!progress.is_none()) progress(done.load());
      });
  return values;
}

void bind_bootstrap(py::module_& module) {
  py::class_<HeldResampler>(module, "Resampler").def(py::init(&make_resampler)).def("draw", &draw);
  module.def("take_counters", &take_counters);
  module.def("simulate_workers", [](bool on) { counters::simulate_workers = on; });
}

}  // namespace recallsurv::bindings
