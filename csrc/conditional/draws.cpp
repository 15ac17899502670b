// A piece is chosen by its mass, and the curve is inverted within it. Under a smooth recall model
// that is a proposal, which is accepted with the chance of the answer over a bound on it. A piece
// is split where a proposal fails, which tightens the bound (adaptive rejection, after Gilks and
// Wild 1992, Applied Statistics). So the draws are exact, however steep the recall model is.
#include <cmath>
#include <vector>

#include "bootstrap/random.hpp"
#include "conditional/answer.hpp"
#include "conditional/plain_windows.hpp"

namespace recallsurv::conditional {
namespace {

constexpr std::size_t kChunk = PlainWindows::kMostRows;
constexpr std::size_t kDrawsATask = 8;  // which share the work of sorting the rows by kind
constexpr int kMostProposals = 2000;  // each failure takes about a factor of e off the bound's mass

double within(double time, double lower, double upper) {
  return time > lower ? std::min(time, upper) : std::nextafter(lower, upper);
}

class Sampler {
 public:
  explicit Sampler(Stream& stream) : stream_(stream) {}

  template <class Curve>
  double draw(Answer<Curve>& answer) {
    std::vector<Piece>& pieces = answer.pieces;
    if (pieces.empty()) return kNaN;
    const auto bound = [&](const Piece& piece) {
      return answer.fades ? answer.recall.bound(piece.age - piece.upper, piece.age - piece.lower)
                          : 0;
    };
    bounds_.clear();
    for (const Piece& piece : pieces) bounds_.push_back(bound(piece));
    for (int count = 1;; ++count) {
      const std::size_t k = pieces.size() > 1 ? choose(answer) : 0;
      const Piece piece = pieces[k];
      const double p = stream_.uniform(), h = piece.span.quantile(p, 1 - p);
      const double time = within(answer.curve.time(h), piece.lower, piece.upper);
      if (!answer.fades || count == kMostProposals ||
          std::log(stream_.uniform()) <= answer.recall.at(piece.age - time).value - bounds_[k]) {
        return time;
      }
      pieces[k] = {piece.lower, time, piece.age, {piece.span.low, h}, piece.weight};
      pieces.push_back({time, piece.upper, piece.age, {h, piece.span.high}, piece.weight});
      bounds_[k] = bound(pieces[k]);
      bounds_.push_back(bound(pieces.back()));
    }
  }

 private:
  template <class Curve>
  std::size_t choose(const Answer<Curve>& answer) {
    const double most = *std::max_element(bounds_.begin(), bounds_.end());
    double total = 0;
    sums_.clear();
    for (std::size_t k = 0; k < bounds_.size(); ++k) {
      const double chance = bounds_[k] < most ? std::exp(bounds_[k] - most) : 1;
      sums_.push_back(total += chance * answer.mass(answer.pieces[k]));
    }
    return std::min(count_up_to(sums_, total * stream_.uniform()), sums_.size() - 1);
  }

  Stream& stream_;
  std::vector<double> bounds_, sums_;
};

}  // namespace

void draw(const People& people, const std::vector<const Parameters*>& parameters,
          const std::uint8_t* wanted, std::uint64_t seed, std::uint64_t first, double* out,
          Team& team) {
  const Rows& rows = people.rows;
  const std::size_t chunks = Team::count_chunks(rows.size, kChunk);
  const std::size_t groups = Team::count_chunks(parameters.size(), kDrawsATask);
  team.run(chunks * groups, [&](std::size_t task, std::size_t) {
    const std::size_t chunk = task % chunks, from = task / chunks * kDrawsATask;
    const std::size_t begin = chunk * kChunk, end = std::min(rows.size, begin + kChunk);
    const bool smooth = parameters[from]->baselines.empty();
    PlainWindows plain(people, parameters[from]->log_time, begin, end);
    std::vector<std::size_t> undrawn, others;
    for (std::size_t i = begin; i < end; ++i) {
      if (!wanted[i] || rows.lower[i] == rows.upper[i]) {
        undrawn.push_back(i);
      } else if (!(smooth && plain.add(i))) {
        others.push_back(i);
      }
    }
    plain.prepare();
    for (std::size_t k = from; k < std::min(from + kDrawsATask, parameters.size()); ++k) {
      Stream stream(Stream(seed, first + k).bits(), chunk);
      double* ages = out + k * rows.size;
      for (const std::size_t i : undrawn) ages[i] = wanted[i] ? rows.upper[i] : kNaN;
      plain.draw(*parameters[k], stream, ages);
      if (others.empty()) continue;
      with_answer(people, *parameters[k], false, [&](auto& answer) {
        Sampler sampler(stream);
        for (const std::size_t i : others) {
          answer.locate(i);
          ages[i] = sampler.draw(answer);
        }
      });
    }
  });
}

}  // namespace recallsurv::conditional
