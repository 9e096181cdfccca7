"""32-bit floats as the doubles that print as they do: 138.1, not 138.10000610351562."""

import numpy as np
from numpy.typing import NDArray


def _scales() -> NDArray[np.float64]:
    """For each sign and exponent, 1/step of the finest decimal grid that is coarser than floats.

    Where that is no exact double the entry is NaN, which sends the value the slow way.
    """
    spacing = 2.0 ** (np.arange(256) - 150)
    places = np.ceil(-np.log10(spacing)) - 1
    scales = np.array([float(10 ** int(p)) if 0 <= p <= 21 else np.nan for p in places])
    scales[0] = 1  # zero
    return np.tile(scales, 2)


_SCALES = _scales()


def shortest(values: NDArray[np.float32]) -> NDArray[np.float64]:
    """The shortest decimal that converts back to each value. What is not finite becomes NaN.

    At most one point of the coarse grid converts back, and every shorter decimal is on that grid.
    Failing that, the nearest point of a grid ten times finer does.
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
