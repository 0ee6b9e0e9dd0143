"""The matrices between full-range R'G'B' and 10-bit video-range Y'CbCr."""

import numpy as np
import numpy.typing as npt

_WEIGHTS = {"BT601": (0.299, 0.114), "BT2020": (0.2627, 0.0593), "BT2100": (0.2627, 0.0593)}  # of red and blue
_BT709 = (0.2126, 0.0722)


def from_rgb_matrix(colorspace: str, white: int) -> npt.NDArray[np.float64]:
    """A row each for Y, Cb and Cr: the factors of R, G and B, and a constant."""
    red, blue = _WEIGHTS.get(colorspace, _BT709)
    luma = np.array([red, 1 - red - blue, blue])
    rows = 876 * luma, 448 * ((0, 0, 1) - luma) / (1 - blue), 448 * ((1, 0, 0) - luma) / (1 - red)
    return np.column_stack([np.array(rows) / white, (64, 512, 512)])


def to_rgb_matrix(colorspace: str, white: int) -> npt.NDArray[np.float64]:
    """A row each for R, G and B: the factors of Y, Cb and Cr, and a constant."""
    return np.linalg.inv(np.vstack([from_rgb_matrix(colorspace, white), (0, 0, 0, 1)]))[:3].astype(np.float64)
