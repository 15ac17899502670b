// Where the iteration starts.
#pragma once

#include <vector>

#include "npmle/likelihood.hpp"
#include "recall/table.hpp"

namespace recallsurv {

// Whether every row is open at one end, as in current-status data.
bool is_current_status(const Problem& problem);
// The exact solution of such a problem: one isotonic regression.
void solve_current_status(const Problem& problem, Buffer<double>& mass);

// A first working set that leaves every interval a cell: the cells that must have mass, a grid
// through the others, and what more it takes.
void initial_cells(const Problem& problem, Buffer<Index>& cells, Team& team);

// Mass on every cell, and more on those that are some row's whole interval.
void initial_mass(const Problem& problem, Buffer<double>& mass);

// The table that best fits the answers if each is spread evenly over its cells.
std::vector<double> initial_table(const Problem& problem, const RecallTable& table, Team& team);

}  // namespace recallsurv
