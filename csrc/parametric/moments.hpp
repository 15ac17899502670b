// A sparse grid's Newton basis at a batch of rows: its weighted sums, which are the rows' moments,
// and the values of polynomials in it.
// Included once for each instruction set, inside a namespace.

// So many vectors go through each step together, in registers.
constexpr std::size_t kRun = 8;
static_assert(PointBatch::kSize % (kRun * kLanes) == 0);

// The basis of each axis at a run of vectors, from which a node's is a product.
class AxisBases {
 public:
  // Pads the batch to whole runs, with rows of no weight. `spare` gets a vector for each node.
  AxisBases(PointBatch& batch, const CubeMap& map, const std::vector<GridLine>& lines,
            Scratch& scratch)
      : batch_(batch), map_(map), counts_{lines[0].length, 1, 1} {
    for (const GridLine& line : lines) {
      n_nodes += line.length;
      counts_[1] = line.second < counts_[1] ? counts_[1] : line.second + 1;
      counts_[2] = line.third + 1;
    }
    spare = static_cast<V*>(
        scratch.reserve((n_nodes + kRun * (counts_[0] + counts_[1] + counts_[2])) * sizeof(V)));
    for (std::size_t axis = 0; axis < kAxes; ++axis)
      bases_[axis] = axis == 0 ? spare + n_nodes : bases_[axis - 1] + kRun * counts_[axis - 1];
    for (; batch.size % (kRun * kLanes) != 0; ++batch.size) {
      for (double* column : batch.points) column[batch.size] = column[0];
      batch.weights[batch.size] = 0;
    }
  }

  // For the run that begins at row `first`. The last axis's is times the weights if `weighted`.
  RECALLSURV_INLINE void compute(std::size_t first, bool weighted) const {
    const double* points = leja_points();
    for (std::size_t axis = 0; axis < kAxes; ++axis) {
      V x[kRun], term[kRun];
      for (std::size_t v = 0; v < kRun; ++v) x[v] = load(batch_.points[axis] + first + v * kLanes);
      if (axis == kTimeAxis && map_.log_time) {
        for (V& time : x) time = log(time);
      }
      for (std::size_t v = 0; v < kRun; ++v) {
        term[v] = weighted && axis == 2 ? load(batch_.weights + first + v * kLanes) : splat(1);
        x[v] = (x[v] - map_.center[axis]) * map_.scale[axis];
      }
      for (std::size_t i = 0; i < counts_[axis]; ++i) {
        const double point = points[i];
        for (std::size_t v = 0; v < kRun; ++v) {
          bases_[axis][i * kRun + v] = term[v];
          term[v] *= x[v] - point;
        }
      }
    }
  }

  // The first axis's, for each degree and then each vector.
  const V* first() const { return bases_[0]; }
  RECALLSURV_INLINE V others(const GridLine& line, std::size_t v) const {
    return bases_[1][line.second * kRun + v] * bases_[2][line.third * kRun + v];
  }

  std::size_t n_nodes = 0;
  V* spare;

 private:
  const PointBatch& batch_;
  const CubeMap& map_;
  std::size_t counts_[kAxes];
  V* bases_[kAxes];
};

double add_moments(PointBatch& batch, const CubeMap& map, const std::vector<GridLine>& lines,
                   double* moments, Scratch& scratch) {
  const AxisBases bases(batch, map, lines, scratch);
  V *const sums = bases.spare, log_widths{};
  for (std::size_t i = 0; i < bases.n_nodes; ++i) sums[i] = V{};
  for (std::size_t i = 0; map.varies(kWidthAxis) && i < batch.size; i += kLanes)
    log_widths += load(batch.weights + i) * log(load(batch.points[kWidthAxis] + i));
  for (std::size_t first = 0; first < batch.size; first += kRun * kLanes) {
    bases.compute(first, true);
    V* total = sums;
    for (const GridLine& line : lines) {
      V others[kRun];
      for (std::size_t v = 0; v < kRun; ++v) others[v] = bases.others(line, v);
      const V* term = bases.first();
      for (std::size_t i = 0; i < line.length; ++i, term += kRun) {
        V even = *total, odd{};
        for (std::size_t v = 0; v < kRun; v += 2) {
          even += others[v] * term[v];
          odd += others[v + 1] * term[v + 1];
        }
        *total++ = even + odd;
      }
    }
  }
  for (std::size_t i = 0; i < bases.n_nodes; ++i) moments[i] += sum(sums[i]);
  return sum(log_widths);
}

void interpolate(PointBatch& batch, const CubeMap& map, const std::vector<GridLine>& lines,
                 const double* coefficients, std::size_t count, double* values, Scratch& scratch) {
  const AxisBases bases(batch, map, lines, scratch);
  for (std::size_t first = 0; first < batch.size; first += kRun * kLanes) {
    bases.compute(first, false);
    const double* coefficient = coefficients;
    for (std::size_t j = 0; j < count; ++j) {
      V total[kRun] = {};
      for (const GridLine& line : lines) {
        V along[kRun];  // the basis of degree 0 is 1
        for (V& value : along) value = splat(*coefficient);
        const V* term = bases.first() + kRun;
        for (std::size_t i = 1; i < line.length; ++i, term += kRun) {
          for (std::size_t v = 0; v < kRun; ++v) along[v] += coefficient[i] * term[v];
        }
        coefficient += line.length;
        for (std::size_t v = 0; v < kRun; ++v) total[v] += along[v] * bases.others(line, v);
      }
      std::memcpy(values + j * PointBatch::kStride + first, total, sizeof total);
    }
  }
}
