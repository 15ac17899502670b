#include "support/writer.hpp"

#include <utility>

namespace recallsurv {
namespace {

template <class T>
T* move_down(const T* first, const T* last, T* out) {
  return first == out ? out + (last - first) : std::copy(first, last, out);
}

}  // namespace

void WritePlan::into(Problem& problem, std::size_t n_cells, NodeMap::View node, Team& team) const {
  Writer::Capacity all;
  for (const Writer::Capacity& capacity : capacities) {
    all = {all.rows + capacity.rows, all.mixtures + capacity.mixtures,
           all.pieces + capacity.pieces};
  }
  problem.n_cells = n_cells;
  Problem::Run* runs = renew(problem.runs, all.rows + capacities.size());
  Problem::Mixture* mixtures = renew(problem.mixtures, all.mixtures);
  Piece* pieces = renew(problem.pieces, all.pieces);
  std::vector<Writer> writers(capacities.size());
  for (std::size_t s = 0; s < capacities.size(); ++s) {
    Writer& writer = writers[s];
    writer.node_ = node;
    writer.first_run_ = runs;
    writer.end_of_runs_ = runs += capacities[s].rows + 1;
    writer.cursor_ = {writer.first_run_, runs, static_cast<Index>(n_cells)};
    writer.mixtures_ = std::exchange(mixtures, mixtures + capacities[s].mixtures);
    writer.pieces_ = std::exchange(pieces, pieces + capacities[s].pieces);
    writer.n_entries_ = problem.entry_weight.size();
    // Looking for equal runs pays only when there are many more runs than cells.
    writer.merge_runs_ = 4 * n_cells < all.rows - all.mixtures;
  }

  const auto zeros = [](Buffer<double>& array, std::size_t size) {
    return std::fill_n(renew(array, size), size, 0.0) - size;
  };
  team.run(3 + writers.size(), [&](std::size_t task, std::size_t) {
    if (task == 0) return single(zeros(problem.single, n_cells));
    if (task == 1) return below(zeros(problem.below, n_cells + 1));
    if (task == 2) return above(zeros(problem.above, n_cells + 1));
    Writer own = std::move(writers[task - 3]);  // away from the cache lines of its neighbours
    write(task - 3, own);
    writers[task - 3] = std::move(own);
  });
  team.run(all.mixtures > 0 ? 2 : 1, [&](std::size_t task, std::size_t) {
    task == 0 ? gather_runs(writers, problem) : gather_mixtures(writers, problem);
  });
}

void WritePlan::gather_runs(const std::vector<Writer>& writers, Problem& problem) {
  const auto top = static_cast<Index>(problem.n_cells);
  double *single = problem.single.data(), *below = problem.below.data();
  double* above = problem.above.data();
  Problem::Run* out = problem.runs.data();
  for (const Writer& writer : writers) {
    for (const Problem::Run* row = writer.end_of_runs_; row-- != writer.cursor_.back;) {
      *(row->hi == top ? above + row->lo
        : row->lo == 0 ? below + row->hi
                       : single + row->lo) += row->weight;
    }
    out = move_down(writer.first_run_, writer.cursor_.front, out);
  }
  problem.runs.resize(static_cast<std::size_t>(out - problem.runs.data()));
  // Each interval has one place: the interval of all cells is above node 0, and one cell is single.
  above[0] += std::exchange(below[top], 0.0);
  single[0] += std::exchange(below[1], 0.0);
  single[top - 1] += std::exchange(above[top - 1], 0.0);
}

void WritePlan::gather_mixtures(const std::vector<Writer>& writers, Problem& problem) {
  Index n_mixtures = 0, n_pieces = 0;
  for (const Writer& writer : writers) {
    for (Index i = 0; i < writer.n_mixtures_; ++i) {
      const Problem::Mixture row = writer.mixtures_[i];
      problem.mixtures[n_mixtures++] = {n_pieces + row.first, n_pieces + row.last, row.weight};
    }
    move_down(writer.pieces_, writer.pieces_ + writer.n_pieces_, problem.pieces.data() + n_pieces);
    n_pieces += writer.n_pieces_;
    for (std::size_t e = 0; e < writer.entry_weight_.size(); ++e) {
      problem.entry_weight[e] += writer.entry_weight_[e];
    }
  }
  problem.mixtures.resize(n_mixtures);
  problem.pieces.resize(n_pieces);
}

}  // namespace recallsurv
