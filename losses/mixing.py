"""Effective sample sizes and R-hat (Vehtari et al., 2021), for many quantities at once, and Pareto's k.

ArviZ has the same, and tests hold these to it. But every fit needs them, and it takes longer to import than a fit.
"""

import numpy as np
from scipy.special import ndtri, softmax


def halves(x: np.ndarray) -> np.ndarray:
    """Draws (..., chain, draw) with each chain split, so that it is compared with its own other half too."""
    half = x.shape[-1] // 2
    return np.concatenate([x[..., :half], x[..., x.shape[-1] - half :]], axis=-2)


def normal_scores(x: np.ndarray) -> np.ndarray:
    """By rank over the last two axes. Ties share their mean rank."""
    flat = x.reshape(-1, x.shape[-2] * x.shape[-1])
    ranks = np.empty(flat.shape)
    for own, values in zip(ranks, flat, strict=True):
        _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
        own[:] = np.where(np.isnan(values).any(), np.nan, (ties.cumsum() - (ties - 1) / 2)[place])
    return ndtri((ranks - 3 / 8) / (flat.shape[-1] + 1 / 4)).reshape(x.shape)


@np.errstate(all="ignore")
def effective_size(x: np.ndarray) -> np.ndarray:
    """For the mean of draws (..., chain, draw), by Geyer's initial monotone sequence."""
    chains, draws = x.shape[-2:]
    if draws < 2:
        return np.full(x.shape[:-2], np.nan)
    means = x.mean(axis=-1)
    power = np.abs(np.fft.rfft(x - means[..., None], 2 * draws)) ** 2
    covariance = np.fft.irfft(power.mean(axis=-2))[..., :draws] / draws
    variance = covariance[..., :1] + (means.var(axis=-1, ddof=1, keepdims=True) if chains > 1 else 0)
    correlation = 1 - (covariance[..., :1] * draws / (draws - 1) - covariance) / variance
    correlation[..., 0] = 1
    last = max((draws - 3) // 2, 0)
    even = correlation[..., : 2 * last + 1 : 2]
    pairs = even + correlation[..., 1 : 2 * last + 2 : 2]
    is_summed = np.logical_and.accumulate(pairs > 0, axis=-1) & (np.arange(last + 1) < last)
    following = np.take_along_axis(even, is_summed.sum(axis=-1, keepdims=True), axis=-1)[..., 0]
    time = 2 * (np.minimum.accumulate(pairs, axis=-1) * is_summed).sum(axis=-1) - 1 + np.maximum(following, 0)
    size = chains * draws / np.maximum(time, 1 / np.log10(chains * draws))
    return np.where(x.max(axis=(-2, -1)) == x.min(axis=(-2, -1)), chains * draws, size)


@np.errstate(all="ignore")
def bulk_size_and_r_hat(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of draws (..., chain, draw). R-hat is the larger of those for their ranks and for those of their spread."""
    if x.shape[-1] < 4:
        return np.full(x.shape[:-2], np.nan), np.full(x.shape[:-2], np.nan)
    x = halves(x)
    scores = normal_scores(np.stack([x, np.abs(x - np.median(x, axis=(-2, -1), keepdims=True))]))
    ratio = scores.mean(axis=-1).var(axis=-1, ddof=1) / scores.var(axis=-1, ddof=1).mean(axis=-1)
    return effective_size(scores[0]), np.fmax(*np.sqrt(ratio + 1 - 1 / x.shape[-1]))


@np.errstate(all="ignore")
def pareto_k(values: np.ndarray) -> float:
    """The shape of their upper tail, by Zhang and Stephens (2009), drawn a little towards 1/2."""
    count = int(min(3 * np.sqrt(values.size), values.size / 5))
    cutoff, *tail = np.sort(values / values.max())[-count - 1 :]
    excess, steps = np.array(tail) - cutoff, 30 + int(np.sqrt(count))
    quartile = excess[int(count / 4 + 0.5) - 1]
    theta = 1 / excess[-1] + (1 - np.sqrt(steps / (np.arange(steps) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-theta[:, None] * excess).mean(axis=1)
    best = softmax(count * (np.log(-theta / shapes) - shapes - 1)) @ theta
    return float((np.log1p(-best * excess).sum() + 5) / (count + 10))
