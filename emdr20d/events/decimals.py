"""This module turns 32-bit floats into doubles that print short: 138.1, not 138.10000610351562."""

import numpy as np
from numpy.typing import NDArray


def _scales() -> NDArray[np.float64]:
    """Give a scale, which is a power of ten, for each sign and exponent of a 32-bit float.

    The scale is 1/step of the finest decimal grid that is coarser than the floats of that exponent.
    Where a double cannot hold the scale, or ten times the scale, exactly, the entry is NaN.
    `shortest` then converts the value through text, which is slow.
    """
    spacing = 2.0 ** (np.arange(256) - 150)
    places = np.ceil(-np.log10(spacing)) - 1
    scales = np.array([float(10 ** int(p)) if 0 <= p <= 21 else np.nan for p in places])
    scales[0] = 1  # the exponent of the value zero
    return np.tile(scales, 2)


_SCALES = _scales()


def shortest(values: NDArray[np.float32]) -> NDArray[np.float64]:
    """Give the shortest decimal that converts back to each value, or NaN if it is not finite.

    At most one point of the coarse grid (see `_scales`) converts back to the value, and every
    shorter decimal is on that grid. If no such point converts back, the nearest point of a grid ten
    times finer does.
    """
    with np.errstate(all="ignore"):
        exact = values.astype(np.float64)
        scale = _SCALES.take(values.view(np.uint32) >> 23)
        coarse = np.rint(exact * scale) / scale
        scale *= 10
        fine = np.rint(exact * scale) / scale
        result = np.where(coarse.astype(np.float32) == values, coarse, fine)
        missed = result.astype(np.float32) != values
    if missed.any():
        missed &= np.isfinite(values)
        result[missed] = [float(str(value)) for value in values[missed]]
    return result
