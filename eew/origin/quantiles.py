"""Quantiles of short arrays. numpy's own take ten times as long to get ready as these take to sort."""

import numpy as np

from eew.geo import Floats


def quantile(values: Floats, share: float) -> Floats:
    """Along the last axis, interpolated as ``numpy.quantile`` does."""
    ordered, last = np.sort(values), values.shape[-1] - 1
    below = int(share * last)
    low, high = ordered[..., below], ordered[..., min(below + 1, last)]
    return np.asarray(low + (high - low) * (share * last - below) if share * last > below else low)


def median(values: Floats) -> Floats:
    """Along the last axis."""
    return quantile(values, 0.5)
