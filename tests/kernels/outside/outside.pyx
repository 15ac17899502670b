# cython: language_level=3
"""What another package would write. Each function returns the status first."""

import numpy as np

from libc.stdint cimport uint8_t
from recallsurv cimport cython_api as rs

STATUS = {rs.OK: "ok", rs.NOT_CONVERGED: "not converged", rs.BAD_DATA: "bad data",
          rs.BAD_ARGUMENT: "bad argument", rs.TOO_SMALL: "too small"}
FAMILIES = {"weibull": rs.WEIBULL, "loglogistic": rs.LOGLOGISTIC, "lognormal": rs.LOGNORMAL,
            "logistic": rs.LOGISTIC, "normal": rs.NORMAL}


def innermost(const double[::1] lower, const double[::1] upper, size_t capacity):
    cdef double[:, ::1] out = np.zeros((2, capacity))
    cdef rs.Data data = rs.Data(lower.shape[0], &lower[0], &upper[0], NULL, NULL, NULL)
    cdef rs.Cells cells = rs.Cells(capacity, 0, &out[0, 0], &out[1, 0], NULL)
    cdef int status
    with nogil:
        status = rs.innermost_intervals(&data, NULL, 1, &cells)
    return STATUS[status], cells.size, np.asarray(out)[:, :cells.size]


def npmle(const double[::1] lower, const double[::1] upper, const double[::1] age,
          const uint8_t[::1] label, const double[::1] knots, double[:, ::1] table, size_t max_iter):
    cdef size_t n = lower.shape[0], capacity = n * knots.shape[0]
    cdef double[:, ::1] out = np.zeros((3, capacity))
    cdef rs.Data data = rs.Data(n, &lower[0], &upper[0], NULL, &age[0], &label[0])
    cdef rs.Recall recall = rs.Recall(rs.PIECEWISE_RECALL, table.shape[0], knots.shape[0], &knots[0], 0)
    cdef rs.Cells cells = rs.Cells(capacity, 0, &out[0, 0], &out[1, 0], &out[2, 0])
    cdef rs.Report report = rs.Report(0, 0, 0, 0)
    cdef int status
    with nogil:
        status = rs.npmle(&data, &recall, 1e-8, max_iter, 2, &table[0, 0], &cells, &report)
    return STATUS[status], report, np.asarray(out)[2, :cells.size]


def log_likelihood(const double[::1] lower, const double[::1] upper, const double[::1] age,
                   const uint8_t[::1] label, size_t n_labels, str family, const double[::1] parameters):
    cdef double[::1] gradient = np.zeros(parameters.shape[0])
    cdef rs.Data data = rs.Data(lower.shape[0], &lower[0], &upper[0], NULL, &age[0], &label[0])
    cdef rs.Recall recall = rs.Recall(rs.LOGISTIC_RECALL, n_labels, 0, NULL, 0)
    cdef double value = 0
    cdef int status, number = FAMILIES[family]
    with nogil:
        status = rs.log_likelihood(
            &data, number, &recall, &parameters[0], parameters.shape[0], 1, &value, &gradient[0]
        )
    return STATUS[status], value, np.asarray(gradient)
