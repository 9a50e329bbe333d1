"""Powers of whole arrays in vector instructions.

Without AVX-512, NumPy calls the C library once per entry, and that is most of the cost of a model
with CRRA utility. This is about five times faster, and agrees with it to rounding.
"""

import math
from functools import partial

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import compiled

_LOG = tuple(2 / n for n in range(21, 0, -2))  # log m = 2 artanh((m - 1) / (m + 1))
_ODD = tuple(1 / math.factorial(n) for n in range(13, 0, -2))  # the series of exp
_EVEN = tuple(1 / math.factorial(n) for n in range(12, -1, -2))
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of the square root of one half
_LN2 = math.log(2)


# The tricks with 2**52, whose low bits hold an integer, need sums to stay in their order.
_in_order = partial(compiled, fastmath={"contract"})


@partial(_in_order, forceinline=True, _nrt=False, no_cfunc_wrapper=True)
def log2(x: float) -> float:
    """Return the binary log of a positive, normal number."""
    bits = np.float64(x).view(np.uint64)
    shifted = bits + np.uint64(0x3FF0000000000000 - _ROOT_HALF)
    mantissa = np.uint64((shifted & np.uint64(2**52 - 1)) + np.uint64(_ROOT_HALF)).view(np.float64)
    octave = np.uint64((shifted >> np.uint64(52)) | np.uint64(0x4330000000000000)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for term in _LOG:
        series = series * (s * s) + term
    return (octave - (2.0**52 + 1023)) + s * series * (1 / _LN2)


@partial(_in_order, forceinline=True, _nrt=False, no_cfunc_wrapper=True)
def exp2(x: float) -> float:
    """Return ``2**x``, for x between -1000 and 1000."""
    whole = np.floor(x + 0.5)
    rest = (x - whole) * _LN2
    odd = even = 0.0  # two short chains, which the processor can overlap
    for term in _ODD:
        odd = odd * (rest * rest) + term
    for term in _EVEN:
        even = even * (rest * rest) + term
    series = even + rest * odd
    scale = np.uint64(np.float64(whole + (2.0**52 + 1023)).view(np.uint64) << np.uint64(52))
    return series * scale.view(np.float64)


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
