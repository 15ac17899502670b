#include <algorithm>
#include <stdexcept>

#include "conditional/conditional.hpp"

namespace recallsurv::conditional {
namespace {

bool complete(const Interpolant& f) {
  return !f.x.empty() && f.y.size() == f.x.size() && f.derivative.size() == f.x.size();
}

bool complete(const Baseline& cells) {
  const std::size_t n = cells.upper.size();
  return n > 0 && cells.lower.size() == n && cells.cumulative.size() == n;
}

std::size_t count_numbers(const Index* numbers, std::size_t n) {
  return numbers && n > 0 ? std::size_t{*std::max_element(numbers, numbers + n)} + 1 : 1;
}

bool recall_fits(const People& people, std::size_t size) {
  const Rows& rows = people.rows;
  if (people.recall == RecallKind::kNone) return true;
  const auto known = [&](std::uint8_t label) {
    return label < people.n_labels || label == kNotYet;
  };
  if (!rows.label || !std::all_of(rows.label, rows.label + rows.size, known)) return false;
  if (people.recall == RecallKind::kExponential) return size == 1;
  if (people.recall == RecallKind::kLogistic)
    return people.n_labels < 2 || size == (people.n_labels - 1) * (people.odds.size() + 1);
  return people.table.pieces() > 0 &&
         people.table.size() == people.n_labels * people.table.pieces() &&
         size >= count_numbers(people.group, rows.size) * people.table.size();
}

}  // namespace

void check(const People& people, const Parameters& parameters) {
  const std::vector<Baseline>& steps = parameters.baselines;
  const bool has_curve =
      steps.empty() ? complete(parameters.transform) && complete(parameters.law)
                    : steps.size() >= count_numbers(people.baseline, people.rows.size) &&
                          std::all_of(steps.begin(), steps.end(),
                                      [](const Baseline& cells) { return complete(cells); });
  if (!has_curve || parameters.location.size() != people.location.size() ||
      parameters.never.size() != people.never.size() ||
      !recall_fits(people, parameters.recall.size())) {
    throw std::invalid_argument("the parameters are not those of these people's model");
  }
}

}  // namespace recallsurv::conditional
