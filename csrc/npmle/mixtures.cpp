#include "npmle/mixtures.hpp"

#include <algorithm>

#include "base/hash.hpp"
#include "threads/passes.hpp"

namespace recallsurv {
namespace {

constexpr std::size_t kSpread = 512;  // rows

using Four = Simd<double, 4>;
using Nodes = std::array<Index, 4>;

RECALLSURV_INLINE Four gather(const double* values, const Nodes& nodes) {
  return Four::of([&](std::size_t k) { return values[nodes[k]]; });
}

RECALLSURV_INLINE void scatter(double* sums, const Nodes& nodes, const Four& terms) {
  for (std::size_t k = 0; k < 4; ++k) sums[nodes[k]] += terms[k];
}

}  // namespace

void Mixtures::arrange(const Problem& problem, std::size_t part, std::size_t parts) {
  width_ = static_cast<Index>(problem.n_pieces);
  cached_ = problem.n_cells < kCachedCells;
  blocks_.clear();
  segments_.clear();
  if (problem.mixtures.empty()) return;
  blocks_.reserve(problem.mixtures.size() / parts / 3);
  segments_.reserve(problem.pieces.size() / parts / 3);
  // The last block with each hash of its entries. Alike rows are near each other, so few are open.
  struct Open {
    Index block, rows;
  };
  std::array<Open, 128> open;
  open.fill({0, kRows});
  struct Step {
    Index end, entry;
  };
  Buffer<Step> row_steps;
  std::size_t longest = 0;
  const auto place = [&](const Problem::Mixture& row) {
    if (row.last - row.first > longest) renew(row_steps, 2 * (longest = row.last - row.first));
    const Piece *piece = &problem.pieces[row.first], *end = piece + (row.last - row.first);
    const Index start = piece->lo;
    Step* steps = row_steps.data();
    Index count = 0, key = 0;
    for (Index at = start; piece != end; at = piece++->hi) {
      if (piece->lo != at) steps[count++] = {piece->lo, kGap};
      steps[count++] = {piece->hi, piece->entry};
      key = 3 * key + piece->entry;
    }
    Open& slot = open[hash_step(count, key) >> 57];
    Index alike = 0;
    if (slot.rows < kRows && blocks_[slot.block].last - blocks_[slot.block].first == count) {
      const Segment* segments = &segments_[blocks_[slot.block].first];
      while (alike < count && segments[alike].entry == steps[alike].entry) ++alike;
    }
    if (alike == count) {
      Block& block = blocks_[slot.block];
      const Index lane = slot.rows++;
      block.weight.set(lane, row.weight);
      block.start[lane] = start;
      for (Index i = 0; i < count; ++i) segments_[block.first + i].end[lane] = steps[i].end;
      return;
    }
    slot = {static_cast<Index>(blocks_.size()), 1};
    const auto first = static_cast<Index>(segments_.size());
    blocks_.push_back({Four{}, Four{}, {start, start, start, start}, first, first + count});
    blocks_.back().weight.set(0, row.weight);
    for (Index i = 0; i < count; ++i) {
      const Index node = steps[i].end;
      segments_.push_back({{node, node, node, node}, steps[i].entry});
    }
  };
  // Neighbouring rows share nodes, and in one block each would wait for the last to add to them.
  const std::size_t n = problem.mixtures.size();
  const Partition turns(n, std::max(parts, count_parts(n * kMinPartWork / kSpread)));
  for (std::size_t turn = part; turn < turns.size(); turn += parts) {
    for (std::size_t first = turns.begin(turn), last = turns.end(turn); first < last;
         first += kSpread) {
      interleaved<kRows>(first, std::min(first + kSpread, last),
                         [&](std::size_t i) { place(problem.mixtures[i]); });
    }
  }
  renew(scratch_, 2 * longest + 8);
}

void Mixtures::evaluate(const Prefix* prefix, const double* table, Sums sums) {
  if (blocks_.empty()) return;
  if (!sums.diagonal) return vectorized([=] { evaluate_blocks<false>(prefix, table, sums); });
  renew(masses_, segments_.size());
  vectorized([=] { evaluate_blocks<true>(prefix, table, sums); });
}

template <bool kCurvature>
void Mixtures::evaluate_blocks(const Prefix* prefix, const double* table, Sums sums) {
  const Index width = width_;
  for (std::size_t b = 0; b < blocks_.size(); ++b) {
    Block& block = blocks_[b];
    const Segment* segments = &segments_[block.first];
    const Index count = block.last - block.first;
    Four* masses = kCurvature ? &masses_[block.first] : scratch_.data();
    Four probability{};
    const Nodes* from = &block.start;
    for (Index i = 0; i < count; from = &segments[i++].end) {
      prefetch_nodes(block.first + i, prefix, sums.nodes);
      if (kCurvature) prefetch_nodes(block.first + i, sums.diagonal);
      const Nodes &lo = *from, &hi = segments[i].end;
      const Four mass =
          Four::of([&](std::size_t k) { return between(prefix[lo[k]], prefix[hi[k]]); });
      masses[i] = mass;
      if (segments[i].entry != kGap) probability += table[segments[i].entry] * mass;
    }
    const Four inverse = block.inverse = 1 / probability;
    const Four score = block.weight * inverse, curvature = score * inverse;
    const auto add_node = [&](const Nodes& nodes, double jump) {
      scatter(sums.nodes, nodes, score * jump);
      if (kCurvature) scatter(sums.diagonal, nodes, curvature * (jump * jump));
    };
    const Index label_entry = kCurvature ? segments[0].entry / width * width : 0;
    double before = 0;
    from = &block.start;
    for (Index i = 0; i < count; from = &segments[i++].end) {
      const Index entry = segments[i].entry;
      const double factor = entry == kGap ? 0 : table[entry];
      add_node(*from, factor - before);
      before = factor;
      if (entry == kGap) continue;
      sums.entries[entry] += (score * masses[i]).sum();
      if (!kCurvature) continue;
      // Later pieces have lower entries, so this fills the lower triangle of the label's block.
      double* pairs = sums.pairs + (std::size_t{entry} * width - label_entry);
      const Four own = curvature * masses[i];
      pairs[entry] += (own * masses[i]).sum();
      for (Index k = i + 1; k < count; ++k) {
        const Index other = segments[k].entry;
        if (other == kGap) continue;
        const double both = (own * masses[k]).sum();
        pairs[other] += other == entry ? 2 * both : both;
      }
    }
    add_node(*from, -before);
  }
}

void Mixtures::add_logs(LogSum& sum) const {
  for (const Block& block : blocks_) {
    const Four probability = 1 / block.inverse;
    for (std::size_t k = 0; k < kRows; ++k) sum.add(block.weight[k], probability[k]);
  }
}

void Mixtures::multiply(const double* table, const Direction& direction, Sums sums) {
  if (blocks_.empty()) return;
  const double *x = direction.cdf.data(), *dt = direction.table.data();
  vectorized([=] {
    Four* moves = scratch_.data();
    for (std::size_t b = 0; b < blocks_.size(); ++b) {
      const Block& block = blocks_[b];
      const Segment* segments = &segments_[block.first];
      const Four* masses = &masses_[block.first];
      const Index count = block.last - block.first;
      Four at = gather(x, block.start), by_mass{}, by_table{};
      for (Index i = 0; i < count; ++i) {
        prefetch_nodes(block.first + i, x, sums.nodes);
        const Four next = gather(x, segments[i].end), move = moves[i] = next - at;
        at = next;
        if (segments[i].entry == kGap) continue;
        by_mass += table[segments[i].entry] * move;
        by_table += dt[segments[i].entry] * masses[i];
      }
      const Four score = block.weight * block.inverse;
      const Four weighted = score * block.inverse * (by_mass + by_table);
      Four before{};
      const Nodes* from = &block.start;
      for (Index i = 0; i < count; from = &segments[i++].end) {
        // The terms in `score` are those of P'', the mixed derivative in the cdf and the table.
        Four part{};
        if (const Index entry = segments[i].entry; entry != kGap) {
          part = weighted * table[entry] - score * dt[entry];
          sums.entries[entry] += (weighted * masses[i] - score * moves[i]).sum();
        }
        scatter(sums.nodes, *from, before - part);
        before = part;
      }
      scatter(sums.nodes, *from, before);
    }
  });
}

template <class Remainder>
double Mixtures::remainder(const double* table, const Direction& step, double length) const {
  if (blocks_.empty()) return 0;
  const double *x = step.cdf.data(), *dt = step.table.data();
  return vectorized([=] {
    double sum = 0;
    for (std::size_t b = 0; b < blocks_.size(); ++b) {
      const Block& block = blocks_[b];
      Four at = gather(x, block.start), linear{}, crossed{};
      for (Index i = block.first; i < block.last; ++i) {
        const Four next = gather(x, segments_[i].end), move = next - at;
        at = next;
        const Index entry = segments_[i].entry;
        if (entry == kGap) continue;
        linear += table[entry] * move + dt[entry] * masses_[i];
        crossed += dt[entry] * move;
      }
      const Four scale = length * block.inverse;
      crossed = crossed * (length * scale);
      const Four change = linear * scale + crossed;
      for (std::size_t k = 0; k < kRows && block.weight[k] > 0; ++k) {
        sum += block.weight[k] * (crossed[k] + Remainder()(change[k]));
      }
    }
    return sum;
  });
}

template double Mixtures::remainder<LogRemainder::Bound>(const double*, const Direction&,
                                                         double) const;
template double Mixtures::remainder<LogRemainder::Accurate>(const double*, const Direction&,
                                                            double) const;

}  // namespace recallsurv
