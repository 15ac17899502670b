#include "recall/knots.hpp"

#include <algorithm>
#include <cstdint>
#include <utility>

#include "base/buffer.hpp"
#include "threads/passes.hpp"

namespace recallsurv {

std::vector<double> occupied_pieces(const Rows& given, const double* weights, int none,
                                    std::size_t pieces, Team& team) {
  const Rows rows = given;
  Buffer<Index> dated, forgot;
  select_if(team, rows.size, dated, [=](std::size_t i) {
    return (rows.label[i] != kNotYet) & (rows.label[i] != none) & (weight_of(weights, i) > 0);
  });
  select_if(team, rows.size, forgot, [=](std::size_t i) { return rows.label[i] == none; });
  const auto weighted_sum = [&](const Buffer<Index>& listed, auto term) {
    return sum_of(team, listed.size(), [=, row = listed.data()](std::size_t k) {
      return weight_of(weights, row[k]) * term(row[k]);
    });
  };
  const auto one = [](Index) { return 1.0; };
  const auto event = [=](Index i) { return (rows.lower[i] + rows.upper[i]) / 2; };
  const auto elapsed = [=](Index i) { return rows.age[i] - event(i); };
  const double n_dated = weighted_sum(dated, one),
               mean_event = weighted_sum(dated, event) / n_dated;
  const auto guessed = [=](Index i) { return std::max(rows.age[i] - mean_event, 0.0); };
  const double mean = (weighted_sum(dated, elapsed) + weighted_sum(forgot, guessed)) /
                      (n_dated + weighted_sum(forgot, one));
  const double width = 2 * mean / static_cast<double>(pieces);
  if (!(0 < width && width < kInf)) return {};

  // Nearly always a few rows fill every piece, and the rest need not be read.
  std::vector<std::uint8_t> occupied(pieces, 0);
  for (std::size_t k = 0, empty = pieces; k < dated.size() && empty > 0; ++k) {
    // The small addition keeps an elapsed time that falls on a knot from rounding to either side.
    const double place = std::clamp(elapsed(dated[k]) / width + 1e-9, 0.0, pieces - 1.0);
    empty -= !std::exchange(occupied[static_cast<std::size_t>(place)], std::uint8_t{1});
  }
  std::vector<double> starts;
  for (std::size_t piece = 0; piece < pieces; ++piece) {
    if (occupied[piece]) starts.push_back(static_cast<double>(piece) * width);
  }
  return starts;
}

}  // namespace recallsurv
