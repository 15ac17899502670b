// Single passes over raw survey columns.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "data/rows.hpp"
#include "threads/team.hpp"

namespace recallsurv {

// Copies a column. Returns whether every value is smaller than `limit` in size, which NaN is not.
bool copy_within(const double* values, std::size_t n, double limit, double* out, Team& team);

// Whether every window has its ends in order and some room for the event.
bool sound_windows(const Rows& rows);
// Copies windows in which NaN is an open end too. Returns whether the copies are sound.
bool open_windows(const Rows& given, double* lower, double* upper, Team& team);

// Turns the bounds that came with each answer into the window that holds its event. `exact` and
// `none` are the codes of those labels, or -1. Returns false if any row contradicts itself, or
// ends so far past the interview that the end may be a survey code.
bool answer_windows(const Rows& answers, int exact, int none, double* lower, double* upper,
                    Team& team);

// Numbers the distinct values among `n` items of `width` bytes, in order of appearance. Writes a
// code an item, and returns the first item with each code.
std::vector<std::size_t> factorize(const unsigned char* items, std::size_t n, std::size_t width,
                                   Index* codes, Team& team);

// Replaces each code by its entry in `known`, or by kNotYet if it lies past the end.
void recode(const Index* codes, std::size_t n, std::vector<std::uint8_t> known, std::uint8_t* out,
            Team& team);

// The weight of the rows with each of the 256 labels.
std::vector<double> label_totals(const std::uint8_t* labels, std::size_t n, const double* weights,
                                 Team& team);

}  // namespace recallsurv
