"""Symmetric systems whose parameters differ greatly in scale, as metres and nepers do."""

import numpy as np

from scans.conventions import FloatArray


def inverse(matrix: FloatArray) -> FloatArray:
    return solve_scaled(matrix, np.eye(matrix.shape[-1]))


def solve_scaled(matrix: FloatArray, right: FloatArray) -> FloatArray:
    """matrix⁻¹ × right, for shapes (…, P, P) and (…, P, Q), or (P, P) and (P)."""
    if right.ndim == 1:
        return solve_scaled(matrix, right[:, None])[:, 0]
    scale = np.diagonal(matrix, 0, -2, -1)[..., None] ** -0.5
    balanced = matrix * scale * scale.mT + 1e-14 * np.eye(matrix.shape[-1])
    return np.linalg.solve(balanced, right * scale) * scale


def diagonal(values: FloatArray) -> FloatArray:
    """Matrices (…, P, P) with values (…, P) on their diagonals."""
    return values[..., None] * np.eye(values.shape[-1])
