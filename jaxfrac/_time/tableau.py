"""The numbers of the Runge–Kutta method, and the weights that follow from them.

It is the singly diagonally implicit method of Hairer and Wanner (Solving Ordinary Differential
Equations II, section IV.6): five stages with γ = 1/4, of order 4, L-stable, and ending on its last
stage. The increments k are τ times the stages' rates of change.
"""

import math

import numpy as np

GAMMA = 0.25
STAGES = 5
A = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
B, C = A[-1], A.sum(axis=1)
ERROR = B - np.array([59 / 48, -17 / 96, 225 / 32, -85 / 12, 0])  # against a method of order 3

_POWERS = np.array([np.linalg.matrix_power(A, k) @ np.ones(STAGES) for k in range(STAGES)])
_FACTORIALS = np.array([math.factorial(k) for k in range(STAGES)])

# On a mode with z = τλ, the estimate is ESTIMATED · z⁴ and the step's own error is COMMITTED · z⁵.
ESTIMATED, COMMITTED = abs(ERROR @ _POWERS[3]), abs(B @ _POWERS[4] - 1 / 120)

# Row p weights the increments in the term θ^(p+1) of the solution within a step. That is of order
# 3, and of order 4 for a linear problem.
_CONDITIONS = np.array([*_POWERS[:4], C**2])
DENSE = np.linalg.solve(_CONDITIONS, np.vstack([np.diag(1 / _FACTORIALS[1:]), [0, 0, 1 / 3, 0]])).T

# Smooth data are not taken at the stages' times, which would cost order where they move at an end.
# They get the stage values that the method itself would give their polynomial through these nodes.
DATA_NODES = (np.sort(np.polynomial.legendre.legroots([0, 0, 0, 0, -1, 1]).real) + 1) / 2
FROM_NODES = (_POWERS.T * _FACTORIALS) @ np.linalg.inv(np.vander(DATA_NODES, increasing=True))

# Data that jump get the stage values that match their four moments, and their value at the end.
_RESPONSES = [B @ np.linalg.matrix_power(A, j) for j in range(STAGES - 1)]
FROM_MOMENTS = np.linalg.inv([*_RESPONSES, np.eye(STAGES)[-1]])


def _predictors() -> np.ndarray:
    """Row i guesses the reaction at stage i, on a line through two earlier values.

    Column 0 is the start of the step. The first stage has only that, and the third makes up for
    its lag, so that three passes through each stage keep order 4.
    """
    times, aims = np.concatenate([[0], C]), C + np.array([0, 0, B[0] * C[0] / B[2], 0, 0])
    guesses = np.zeros((STAGES, STAGES + 1))
    guesses[0, 0] = 1
    for stage, (one, other) in enumerate([(0, 1), (1, 2), (1, 3), (4, 2)], start=1):
        share = (aims[stage] - times[one]) / (times[other] - times[one])
        guesses[stage, [one, other]] = 1 - share, share
    return guesses


PREDICTORS = _predictors()
REACTION_PASSES = 3
