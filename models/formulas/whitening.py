"""Coordinates for a design's coefficients in which one weak prior suits any units."""

import numpy as np

_ROWS_AT_ONCE = 1 << 16
_NO_VARIANCE = 1e-18
_LARGEST_SCORE = 6.0
"""A column that is nearly constant but for a few rows is scaled so that those lie this far out."""


def constant_direction(matrix: np.ndarray, is_indicator: np.ndarray) -> np.ndarray | None:
    """The coefficients that give 1 in every row: the intercept, or the levels of a category that replaces it."""
    if np.all(matrix[:, 0] == 1):
        return np.eye(matrix.shape[1])[0]
    levels = np.flatnonzero(is_indicator)
    direction = np.zeros(matrix.shape[1])
    direction[levels] = np.linalg.lstsq(matrix[:, levels], np.ones(len(matrix)))[0].round()
    return direction if np.all(matrix @ direction == 1) else None


def whitening(
    matrix: np.ndarray, count: np.ndarray, is_indicator: np.ndarray, chosen: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The average conditions, and over (column, chosen) the coefficients that each whitened slope gives.

    The average is that at the baseline levels. An indicator is left as it is, however rare. Every other chosen column
    is made orthogonal to those before it (Gram-Schmidt), and scaled to a standard deviation of 1.
    """
    weight, width = count / count.sum(), matrix.shape[1]
    mean = weight @ matrix
    pieces = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(matrix), _ROWS_AT_ONCE)]
    covariance = np.zeros((width, width))
    for rows in pieces:
        centred = matrix[rows] - mean
        covariance += (centred.T * weight[rows]) @ centred

    order = sorted(chosen, key=lambda column: not is_indicator[column])
    deviation = np.sqrt(np.diag(covariance))[order]
    correlation = covariance[np.ix_(order, order)] / np.outer(deviation, deviation)
    orthogonal = np.zeros((width, len(order)))
    orthogonal[order] = np.linalg.inv(np.linalg.cholesky(correlation)).T / deviation[:, None]
    farthest = np.zeros(len(order))
    for rows in pieces:
        scores = np.abs(orthogonal.T @ (matrix[rows] - mean).T)
        farthest = np.maximum(farthest, scores.max(axis=1))
    scaled = orthogonal / np.maximum(farthest / _LARGEST_SCORE, 1)

    coefficients = np.where(is_indicator[order], np.eye(width)[:, order], scaled)
    # The intercept's variance is rounding's noise, which must not be divided by.
    is_level = is_indicator & (np.diag(covariance) > _NO_VARIANCE)
    on_levels = np.linalg.lstsq(covariance[np.ix_(is_level, is_level)], covariance[is_level])[0]
    centre = np.where(is_indicator, 0.0, mean - mean[is_level] @ on_levels)
    return centre, coefficients[:, [order.index(column) for column in chosen]]
