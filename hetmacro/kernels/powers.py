"""Powers of whole arrays in vector instructions.

Without AVX-512, NumPy calls the C library once per entry, and that is most of the cost of a model
with CRRA utility. This is about five times faster, and agrees with it to rounding.
"""

import math
from functools import partial

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import compiled, helper

# Taylor's series, shortened by Chebyshev's economization to the terms that rounding leaves.
# With s = (m − 1) / (m + 1), the first is that of log2(m) / s in s², for m within √2 of 1.
_LOG = (
    2.8853900817779268,
    0.9617966939259761,
    0.5770780163541094,
    0.4121985839095458,
    0.32059873620033397,
    0.26232376888774833,
    0.2211857811117379,
    0.21092186957203543,
)
# And this that of (2^r − 1) / r, for r within a half of 0.
_EXP = (
    0.6931471805599453,
    0.24022650695910094,
    0.055504108664821625,
    0.009618129107606887,
    0.0013333558146406464,
    0.00015403530441738842,
    1.5252733841558449e-05,
    1.3215442586429442e-06,
    1.0178057086967842e-07,
    7.072586214560616e-09,
    4.455818030913187e-10,
)
_WHOLE = 2.0**52 + 1023  # a sum with it is a whole number, whose low bits are those of an exponent
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of the square root of one half
_LN2 = math.log(2)


# The tricks with 2**52, whose low bits hold an integer, need sums to stay in their order.
_in_order = partial(compiled, fastmath={"contract"}, no_cfunc_wrapper=True)
_helper = partial(helper, fastmath={"contract"})
_inline = partial(_helper, forceinline=True)


@_inline
def log2(x: float) -> float:
    """Return the binary log of a positive, normal number."""
    bits = np.float64(x).view(np.uint64)
    shifted = bits + np.uint64(0x3FF0000000000000 - _ROOT_HALF)
    mantissa = np.uint64((shifted & np.uint64(2**52 - 1)) + np.uint64(_ROOT_HALF)).view(np.float64)
    octave = np.uint64((shifted >> np.uint64(52)) | np.uint64(0x4330000000000000)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    square = z * z  # short chains of terms, which the processor can overlap (Estrin 1960)
    early = (_LOG[0] + _LOG[1] * z) + square * (_LOG[2] + _LOG[3] * z)
    late = (_LOG[4] + _LOG[5] * z) + square * (_LOG[6] + _LOG[7] * z)
    return (octave - _WHOLE) + s * (early + (square * square) * late)


@_inline
def exp2(x: float) -> float:
    """Return ``2**x``, for x between -1000 and 1000."""
    rounded = x + _WHOLE
    r = x - (rounded - _WHOLE)
    square = r * r
    fourth = square * square
    early = (_EXP[0] + _EXP[1] * r) + square * (_EXP[2] + _EXP[3] * r)
    middle = (_EXP[4] + _EXP[5] * r) + square * (_EXP[6] + _EXP[7] * r)
    late = _EXP[8] + _EXP[9] * r + _EXP[10] * square
    scale = np.uint64(np.float64(rounded).view(np.uint64) << np.uint64(52)).view(np.float64)
    return scale + (r * scale) * (early + fourth * (middle + fourth * late))


@_inline
def any_log2(x: float) -> float:
    """Return the binary log of any number. One that is next to zero counts as zero."""
    log = log2(x)
    log = log if x > 1e-305 else (-np.inf if x >= 0 else np.nan)
    return log if x != np.inf else x


@_inline
def any_exp2(x: float) -> float:
    """Return ``2**x`` for any x."""
    value = exp2(x)
    value = 0.0 if x < -1000 else value
    return np.inf if x > 1000 else value


@_helper
def fill_logs(x: Array, out: Array) -> None:
    """Fill `out` with the binary logs of x."""
    for i in range(out.size):
        out[i] = any_log2(x[i])


@_helper
def undo_logs(logs: Array, exponent: float, weight: float) -> None:
    """Put ``weight × x**exponent`` in the place of each binary log of an x."""
    for i in range(logs.size):
        logs[i] = weight * any_exp2(exponent * logs[i])


@_helper
def fill_powers(x: Array, exponent: float, weight: float, out: Array) -> None:
    """Fill `out`, which is not x, with ``weight × x**exponent``. Common exponents are cheaper."""
    if exponent == -1:
        for i in range(out.size):
            out[i] = weight / x[i]
    elif exponent == -2:
        for i in range(out.size):
            out[i] = weight / (x[i] * x[i])
    elif exponent == -0.5:
        for i in range(out.size):
            out[i] = weight / np.sqrt(x[i])
    elif exponent == 0 or exponent == 1:
        for i in range(out.size):
            out[i] = weight * (x[i] if exponent else 1.0)
    elif exponent == -3 or exponent == -4 or exponent == -5:
        for i in range(out.size):
            square = x[i] * x[i]
            rest = x[i] if exponent == -3 else square * (x[i] if exponent == -5 else 1.0)
            out[i] = weight / (square * rest)
    else:
        fill_logs(x, out)
        undo_logs(out, exponent, weight)


@_in_order
def powers(x: Array, exponent: float, out: Array) -> bool:
    """Fill `out` with ``x ** exponent``, and say whether all entries were in the safe range."""
    unsafe = 0
    for i in range(x.size):
        octaves = exponent * log2(x[i])
        out[i] = exp2(octaves)
        unsafe += not ((x[i] > 1e-300) & (x[i] < 1e300) & (abs(octaves) < 1000))
    return unsafe == 0


@_in_order
def logs(x: Array, out: Array) -> bool:
    """Fill `out` with ``log(x)``, and say whether all entries were in the safe range."""
    unsafe = 0
    for i in range(x.size):
        out[i] = _LN2 * log2(x[i])
        unsafe += not ((x[i] > 1e-300) & (x[i] < 1e300))
    return unsafe == 0


@_in_order
def exponentials(x: Array) -> None:
    """Put ``exp(x)`` in the place of each entry. All must lie between -690 and 690."""
    for i in range(x.size):
        x[i] = exp2(x[i] * (1 / _LN2))
