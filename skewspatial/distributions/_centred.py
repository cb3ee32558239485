"""Converting between a skew-t's direct parameters and its first four moments."""

import numpy as np
from scipy.optimize import brentq

from ._skew_t import skew_t
from ._standard_skew_t import skew_for_skewness, skew_to_slant, standard_moments
from ._student import NORMAL_DF

_MOST_INVERSE_DF = 0.25 - 1e-13  # the kurtosis is infinite at four degrees of freedom
_MOMENT_TOLERANCE = 1e-7


def direct_to_centred(
    slant: float, df: float, loc: float = 0.0, scale: float = 1.0
) -> tuple[float, float, float, float]:
    """Return the first four moments of a skew-t.

    Parameters
    ----------
    slant : float
        The slant α.
    df : float
        The degrees of freedom ν, above four.
    loc, scale : float, default=0 and 1
        The location ξ and the scale ω.

    Returns
    -------
    mean, std, skewness, kurtosis : float
        The kurtosis is the excess over the normal's.

    Examples
    --------
    >>> [round(value, 3) for value in direct_to_centred(slant=4, df=7)]
    [0.871, 0.8, 1.567, 5.54]
    """
    if not (df > 4 and scale > 0):
        raise ValueError(f"Centred parameters need df > 4 and scale > 0; got {df} and {scale}.")
    mean, variance, skewness, kurtosis = skew_t.stats(slant, df, loc, scale, moments="mvsk")
    return float(mean), float(variance) ** 0.5, float(skewness), float(kurtosis)


def centred_to_direct(
    mean: float, std: float, skewness: float, kurtosis: float
) -> tuple[float, float, float, float]:
    """Return the parameters of the skew-t with these moments.

    Parameters
    ----------
    mean, std, skewness : float
        The mean, the standard deviation and the skewness.
    kurtosis : float
        The excess over the normal's.

    Returns
    -------
    slant, df, loc, scale : float
        The arguments of ``skew_t``. The df are infinite for a skew-normal.

    Raises
    ------
    ValueError
        If no skew-t has these moments.

    Examples
    --------
    >>> [round(value, 1) for value in centred_to_direct(10.871, 0.8, 1.567, 5.54)]
    [4.0, 7.0, 10.0, 1.0]
    """

    def shape_at(inverse_df: float) -> tuple[float, float]:
        """Return the δ that comes nearest to the skewness at these df, and the df."""
        df = 1 / max(inverse_df, 1 / NORMAL_DF)
        skew = np.nan_to_num(skew_for_skewness(skewness, df), nan=np.sign(skewness))
        return float(skew), df

    def kurtosis_error(inverse_df: float) -> float:
        return float(standard_moments(*shape_at(inverse_df)).kurtosis - kurtosis)

    needs_heavy_tails = not kurtosis_error(0.0) >= 0
    inverse_df = brentq(kurtosis_error, 0, _MOST_INVERSE_DF) if needs_heavy_tails else 0.0
    skew, df = shape_at(inverse_df)
    reached = standard_moments(skew, df)
    has_shape = np.allclose(
        [reached.skewness, reached.kurtosis], [skewness, kurtosis], atol=_MOMENT_TOLERANCE
    )
    if not (std > 0 and abs(skew) < 1 and has_shape):
        raise ValueError(
            f"No skew-t has standard deviation {std}, skewness {skewness} and excess kurtosis "
            f"{kurtosis}. The kurtosis must be larger, or the skewness nearer to zero."
        )
    scale = float(std / np.sqrt(reached.variance))
    loc = float(mean - scale * reached.mean)
    if df > NORMAL_DF / 2:
        df = np.inf
    return float(skew_to_slant(skew)), df, loc, scale
