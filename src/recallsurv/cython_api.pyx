# cython: language_level=3
"""The kernels for other compiled packages. See cython_api.pxd; there is nothing here for Python."""

from cpython.pycapsule cimport PyCapsule_GetPointer

from recallsurv import _core

# The header's structs are laid out as those of the .pxd.
cdef extern from "api/c_api.h" nogil:
    const char* RECALLSURV_CAPSULE
    ctypedef struct recallsurv_data
    ctypedef struct recallsurv_recall
    ctypedef struct recallsurv_cells
    ctypedef struct recallsurv_report
    ctypedef struct recallsurv_model
    ctypedef struct recallsurv_api:
        int (*innermost_intervals)(
            const recallsurv_data*, const recallsurv_recall*, int, recallsurv_cells*
        ) noexcept nogil
        int (*npmle)(
            const recallsurv_data*, const recallsurv_recall*, double, size_t, int, double*,
            recallsurv_cells*, recallsurv_report*
        ) noexcept nogil
        int (*log_likelihood)(
            const recallsurv_data*, int, const recallsurv_recall*, const double*, size_t, int,
            double*, double*
        ) noexcept nogil
        int (*evaluate)(
            const recallsurv_data*, const recallsurv_recall*, const recallsurv_model*,
            const double*, size_t, int, double*, double*, double*
        ) noexcept nogil

cdef const recallsurv_api* kernels = <const recallsurv_api*>PyCapsule_GetPointer(
    _core.c_api, RECALLSURV_CAPSULE
)


cdef int innermost_intervals(
    const Data* data, const Recall* recall, int workers, Cells* cells
) noexcept nogil:
    return kernels.innermost_intervals(
        <const recallsurv_data*>data, <const recallsurv_recall*>recall, workers,
        <recallsurv_cells*>cells
    )


cdef int npmle(
    const Data* data, const Recall* recall, double tol, size_t max_iter, int workers,
    double* table, Cells* cells, Report* report
) noexcept nogil:
    return kernels.npmle(
        <const recallsurv_data*>data, <const recallsurv_recall*>recall, tol, max_iter, workers,
        table, <recallsurv_cells*>cells, <recallsurv_report*>report
    )


cdef int log_likelihood(
    const Data* data, int family, const Recall* recall, const double* parameters,
    size_t n_parameters, int workers, double* value, double* gradient
) noexcept nogil:
    return kernels.log_likelihood(
        <const recallsurv_data*>data, family, <const recallsurv_recall*>recall, parameters,
        n_parameters, workers, value, gradient
    )


cdef int evaluate(
    const Data* data, const Recall* recall, const Model* model, const double* parameters,
    size_t n_parameters, int workers, double* value, double* gradient, double* hessian
) noexcept nogil:
    return kernels.evaluate(
        <const recallsurv_data*>data, <const recallsurv_recall*>recall,
        <const recallsurv_model*>model, parameters, n_parameters, workers, value, gradient, hessian
    )
