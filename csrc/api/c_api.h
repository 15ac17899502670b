// The kernels behind a C interface, which recallsurv.cython_api reaches through a capsule. That
// module's .pxd is the public contract and describes every argument; this header is private.
#pragma once

#include <stddef.h>
#include <stdint.h>

#define RECALLSURV_CAPSULE "recallsurv._core.c_api"

typedef struct {
  size_t n;
  const double *lower, *upper, *weights, *age;
  const uint8_t* label;
} recallsurv_data;

typedef struct {
  int kind;
  size_t n_labels, n_knots;
  const double* knots;
  int monotone;
} recallsurv_recall;

typedef struct {
  size_t capacity, size;
  double *lower, *upper, *mass;
} recallsurv_cells;

typedef struct {
  double loglik, gap, recall_gap;
  size_t n_iter;
} recallsurv_report;

typedef struct {
  size_t size;
  const char* family;
  size_t n_constants;
  const double *constants, *entry, *limit;
  size_t never;
} recallsurv_model;

typedef struct {
  int (*innermost_intervals)(const recallsurv_data*, const recallsurv_recall*, int workers,
                             recallsurv_cells*);
  int (*npmle)(const recallsurv_data*, const recallsurv_recall*, double tol, size_t max_iter,
               int workers, double* table, recallsurv_cells*, recallsurv_report*);
  int (*log_likelihood)(const recallsurv_data*, int family, const recallsurv_recall*,
                        const double* parameters, size_t n_parameters, int workers, double* value,
                        double* gradient);
  int (*evaluate)(const recallsurv_data*, const recallsurv_recall*, const recallsurv_model*,
                  const double* parameters, size_t n_parameters, int workers, double* value,
                  double* gradient, double* hessian);
} recallsurv_api;

#ifdef __cplusplus
namespace recallsurv {
const recallsurv_api* c_api();
}
#endif
