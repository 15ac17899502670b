// The sums of a sparse grid's terms over a batch of weighted rows.
// Included once for each instruction set, inside a namespace.

// So many vectors go through each step together, in registers.
constexpr std::size_t kRun = 8;
static_assert(PointBatch::kSize % (kRun * kLanes) == 0);

double add_moments(PointBatch& batch, const CubeMap& map, const std::vector<GridLine>& lines,
                   double* moments, Scratch& scratch) {
  std::size_t n_terms = 0, counts[kAxes] = {lines[0].length, 1, 1};
  for (const GridLine& line : lines) {
    n_terms += line.length;
    counts[1] = line.second < counts[1] ? counts[1] : line.second + 1;
    counts[2] = line.third + 1;
  }
  V* const sums = static_cast<V*>(
      scratch.reserve((n_terms + kRun * (counts[0] + counts[1] + counts[2])) * sizeof(V)));
  V* const basis[kAxes] = {sums + n_terms, sums + n_terms + kRun * counts[0],
                           sums + n_terms + kRun * (counts[0] + counts[1])};
  for (std::size_t i = 0; i < n_terms; ++i) sums[i] = V{};
  for (; batch.size % (kRun * kLanes) != 0; ++batch.size) {
    for (double* column : batch.places) column[batch.size] = column[0];
    batch.weights[batch.size] = 0;
  }

  const double* points = leja_points();
  V log_widths{};
  for (std::size_t first = 0; first < batch.size; first += kRun * kLanes) {
    for (std::size_t axis = 0; axis < kAxes; ++axis) {
      V x[kRun], term[kRun];
      for (std::size_t v = 0; v < kRun; ++v) x[v] = load(batch.places[axis] + first + v * kLanes);
      if (axis == kTimeAxis && map.log_time) {
        for (V& time : x) time = log(time);
      }
      for (std::size_t v = 0; v < kRun; ++v) {
        term[v] = axis == kWidthAxis ? load(batch.weights + first + v * kLanes) : splat(1);
        if (axis == kWidthAxis && map.varies(kWidthAxis)) log_widths += term[v] * log(x[v]);
        x[v] = (x[v] - map.center[axis]) * map.scale[axis];
      }
      for (std::size_t i = 0; i < counts[axis]; ++i) {
        const double point = points[i];
        for (std::size_t v = 0; v < kRun; ++v) {
          basis[axis][i * kRun + v] = term[v];
          term[v] *= x[v] - point;
        }
      }
    }
    V* total = sums;
    for (const GridLine& line : lines) {
      V rest[kRun];
      for (std::size_t v = 0; v < kRun; ++v)
        rest[v] = basis[1][line.second * kRun + v] * basis[2][line.third * kRun + v];
      for (const V *term = basis[0], *end = term + line.length * kRun; term != end; term += kRun) {
        V even = *total, odd{};
        for (std::size_t v = 0; v < kRun; v += 2) {
          even += rest[v] * term[v];
          odd += rest[v + 1] * term[v + 1];
        }
        *total++ = even + odd;
      }
    }
  }
  for (std::size_t i = 0; i < n_terms; ++i) moments[i] += sum(sums[i]);
  batch.size = 0;
  return sum(log_widths);
}
