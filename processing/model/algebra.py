"""Symmetric systems whose parameters differ greatly in scale, as metres and nepers do."""

import numpy as np

from scans.conventions import FloatArray


def inverse(matrix: FloatArray) -> FloatArray:
    return solve_scaled(matrix, np.eye(len(matrix)))


def solve_scaled(matrix: FloatArray, right: FloatArray) -> FloatArray:
    scale = 1 / np.sqrt(np.diag(matrix))
    balanced = matrix * scale * scale[:, None] + 1e-14 * np.eye(len(matrix))
    return (np.linalg.solve(balanced, (right.T * scale).T).T * scale).T
