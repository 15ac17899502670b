# The kernels of recallsurv for other compiled packages:
#
#     from recallsurv cimport cython_api as rs
#
# Every function runs without the GIL, may be called from many threads at once, keeps no pointer
# after it returns, and returns a Status. `workers` is the number of threads; results do not depend
# on it. No header or library is needed beyond the installed package.

from libc.stdint cimport uint8_t

cdef enum Status:
    OK = 0
    NOT_CONVERGED = 1   # the outputs are written, and the gaps say how far off they are
    BAD_DATA = 2        # a row breaks the rules of Data, or a fixed table gives it no chance
    BAD_ARGUMENT = 3
    TOO_SMALL = 4       # Cells.size has been set to the capacity that is needed
    NO_MEMORY = 5
    FAILED = 6

cdef enum Family:
    WEIBULL = 0         # with a log scale of 0, the exponential
    LOGLOGISTIC = 1
    LOGNORMAL = 2
    LOGISTIC = 4
    NORMAL = 5

cdef enum RecallKind:
    NO_RECALL = 0
    LOGISTIC_RECALL = 1     # label 0 is the reference
    EXPONENTIAL_RECALL = 2  # label 0 is exact and label 1 forgotten
    PIECEWISE_RECALL = 3

cdef enum:
    NOT_YET = 255

# The event of row i lies in (lower[i], upper[i]], or at that point if the two are equal. Open ends
# are infinite, never NaN. `weights` may be NULL. `age` and `label` are read only with a recall
# model: a NOT_YET row has the window (age, inf), a forgotten date (-inf, age], and every other
# window ends between 0 and the age.
ctypedef struct Data:
    size_t n
    const double* lower
    const double* upper
    const double* weights
    const double* age
    const uint8_t* label    # 0 .. n_labels - 1, or NOT_YET

# Pass NULL in place of a Recall for plain intervals.
ctypedef struct Recall:
    int kind                # a RecallKind
    size_t n_labels
    size_t n_knots          # this and the rest are for PIECEWISE_RECALL
    const double* knots     # increasing from 0
    int monotone            # if not 0, the chance of the last label may not decrease

# The caller's buffers, each with room for `capacity` values. Rows x knots is always enough.
ctypedef struct Cells:
    size_t capacity
    size_t size
    double* lower
    double* upper
    double* mass

ctypedef struct Report:
    double loglik
    double gap
    double recall_gap
    size_t n_iter

# Turnbull's intervals of the rows, cut at the knots. `cells.mass` is not used.
cdef int innermost_intervals(
    const Data* data, const Recall* recall, int workers, Cells* cells
) noexcept nogil

# The NPMLE: the cells with mass. `table` is NULL or holds n_labels x n_knots values, label by
# label; those of a label are all NaN to be estimated or all given. It receives the fitted table,
# with NaN in a piece that no answer reaches.
cdef int npmle(
    const Data* data, const Recall* recall, double tol, size_t max_iter, int workers,
    double* table, Cells* cells, Report* report
) noexcept nogil

# The parameters are the location and the log scale, of log time for the first three families; then
# the intercept and slope of each label after the first, or the log of the mean time to forget, or
# the table. `gradient` is NULL or has room for `n_parameters` values.
cdef int log_likelihood(
    const Data* data, int family, const Recall* recall, const double* parameters,
    size_t n_parameters, int workers, double* value, double* gradient
) noexcept nogil

# The structs above never change. This one may gain fields at its end, whose 0 is the old behaviour:
# fill it with zeros, and set `size` to sizeof(Model).
ctypedef struct Model:
    size_t size
    const char* family      # as in fit_parametric, such as "gengamma"
    size_t n_constants      # for "spline": 0, 1 or 2 for the hazard, odds or normal scale, and then
    const double* constants # the logs of the knots
    const double* entry     # both NULL, or each row's limits of truncation, with its window within
    const double* limit     # them
    size_t never            # if not 0, there is a share who never have the event

# As `log_likelihood`, for any family. The parameters are those of recallsurv.LogLikelihood, but that
# "exponential" keeps a log scale of 0, and a spline has its value at knot (n_knots - 1) // 2 and
# then its rise from each knot to the next. `hessian` is NULL or has room for n_parameters^2 values.
cdef int evaluate(
    const Data* data, const Recall* recall, const Model* model, const double* parameters,
    size_t n_parameters, int workers, double* value, double* gradient, double* hessian
) noexcept nogil
