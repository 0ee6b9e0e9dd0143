"""From one transfer function and gamut to another, by way of display light.

White in SDR is 203 cd/m2 in HDR, as in ITU-R BT.2408. FFmpeg's scaler can do this too, but takes seconds to set up.
"""

import numpy as np

from ._tags import HLG, PQ, Colour

_WHITE, _PEAK = 203, 1000  # cd/m2
_KNEE = 0.5  # of white. Into SDR, all that is brighter is squeezed into the rest of the range.
_D65 = (0.3127, 0.3290)
_BT709 = ((0.64, 0.33), (0.30, 0.60), (0.15, 0.06))
_P3 = ((0.68, 0.32), (0.265, 0.69), (0.15, 0.06))
_PRIMARIES = {9: ((0.708, 0.292), (0.170, 0.797), (0.131, 0.046)), 11: _P3, 12: _P3}
_M1, _M2, _C1, _C2, _C3 = 2610 / 16384, 2523 / 32, 3424 / 4096, 2413 / 128, 2392 / 128  # of PQ, in ITU-R BT.2100
_A, _B, _C = 0.17883277, 0.28466892, 0.55991073  # of HLG

# FFmpeg's expressions, from a signal X to light in units of white, and back. HLG's gamma is taken channel by channel.
_TO_LIGHT = {
    PQ: f"{10000 / _WHITE}*pow(max(pow(X,{1 / _M2})-{_C1},0)/({_C2}-{_C3}*pow(X,{1 / _M2})),{1 / _M1})",
    HLG: f"{_PEAK / _WHITE}*pow(if(lte(X,0.5),X*X/3,(exp((X-{_C})/{_A})+{_B})/12),1.2)",
}
_TO_SIGNAL = {
    PQ: f"st(0,pow(X*{_WHITE / 10000},{_M1}));pow(({_C1}+{_C2}*ld(0))/(1+{_C3}*ld(0)),{_M2})",
    HLG: f"st(0,pow(X*{_WHITE / _PEAK},1/1.2));if(lte(ld(0),1/12),sqrt(3*ld(0)),{_A}*log(12*ld(0)-{_B})+{_C})",
}


def light_steps(have: Colour, want: Colour) -> list[str]:
    """Filters that end in RGB, or none if only the matrix differs."""
    if (have.primaries, have.transfer) == (want.primaries, want.transfer):
        return []
    light, hdr_in, hdr_out = _TO_LIGHT.get(have.transfer, "pow(X,2.4)"), *(each.is_hdr for each in (have, want))
    if hdr_in and not hdr_out:
        light = f"st(0,{light});if(lte(ld(0),{_KNEE}),ld(0),1-{(1 - _KNEE) ** 2}/(ld(0)+{1 - 2 * _KNEE}))"
    most = _PEAK / _WHITE if hdr_in and hdr_out else 1
    matrix = np.linalg.solve(_to_xyz(want.primaries), _to_xyz(have.primaries))
    gains = ":".join(f"{'rgb'[row]}{'rgb'[column]}={gain:.6f}" for (row, column), gain in np.ndenumerate(matrix))
    return [
        "format=gbrp16le",
        _table(light, 1, most),
        f"colorchannelmixer={gains}",
        _table(_TO_SIGNAL.get(want.transfer, "pow(X,1/2.4)"), most, 1),
    ]


def _table(expression: str, most_in: float, most_out: float) -> str:
    scaled = f"clip(({expression.replace('X', f'(val*{most_in}/65535)')})*65535/{most_out}+0.5,0,65535)"
    return "lutrgb=" + ":".join(f"{channel}='{scaled}'" for channel in "rgb")


def _to_xyz(primaries: int) -> np.ndarray:
    *colours, white = ((x / y, 1, (1 - x - y) / y) for x, y in (*_PRIMARIES.get(primaries, _BT709), _D65))
    columns = np.array(colours).T
    return np.asarray(columns * np.linalg.solve(columns, white))
