# cython: language_level=3
"""A module that calls `evaluate`."""

import numpy as np

from libc.string cimport memset
from recallsurv cimport cython_api as rs


def evaluate(const double[:, ::1] columns, bytes family, const double[::1] constants, bint never,
             const double[::1] parameters, size_t size=sizeof(rs.Model)):
    """`columns` are lower and upper, and perhaps entry and limit."""
    cdef size_t n = parameters.shape[0]
    cdef double[::1] gradient = np.zeros(n)
    cdef double[:, ::1] hessian = np.zeros((n, n))
    cdef rs.Data data = rs.Data(columns.shape[1], &columns[0, 0], &columns[1, 0], NULL, NULL, NULL)
    cdef rs.Model model
    cdef double value = 0
    cdef int status
    memset(&model, 0, sizeof(model))
    model.size, model.family, model.never = size, family, never
    if constants.shape[0]:
        model.n_constants, model.constants = constants.shape[0], &constants[0]
    if columns.shape[0] == 4:
        model.entry, model.limit = &columns[2, 0], &columns[3, 0]
    with nogil:
        status = rs.evaluate(
            &data, NULL, &model, &parameters[0], n, 1, &value, &gradient[0], &hessian[0, 0]
        )
    return status == rs.OK, value, np.asarray(gradient), np.asarray(hessian)
