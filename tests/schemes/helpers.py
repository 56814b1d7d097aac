"""Dense matrices of a scheme, built from its public weights."""

import numpy as np
from scipy.linalg import toeplitz

import jaxfrac as jf

NAMES = ("grunwald", "shifted2", "compact3", "compact4", "wsgd", "wsgd_wide", "hao4")


def left_matrix(alpha, size, scheme, shift=1):
    """h^α D₊^α on `size` inner nodes."""
    w = np.asarray(jf.weights(alpha, size + shift, scheme))
    return toeplitz(w[shift:], np.pad(w[shift::-1], (0, size - shift - 1)))


def average_matrix(a2, size):
    return toeplitz(np.pad([1 - 2 * a2, a2], (0, size - 2)))
