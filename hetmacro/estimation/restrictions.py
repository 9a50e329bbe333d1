"""Whether a model misses its targets by more than their sampling error explains."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array


class JTest(NamedTuple):
    """Hansen's (1982) test. If the model is right, the statistic has a chi-squared distribution."""

    statistic: float
    degrees_of_freedom: int

    @property
    def p_value(self) -> float:
        """The chance of so large a statistic, if the model is right."""
        from scipy.special import chdtrc

        return float(chdtrc(self.degrees_of_freedom, self.statistic))

    def __repr__(self) -> str:
        freedom = (
            f"{self.degrees_of_freedom} degree{'s' * (self.degrees_of_freedom > 1)} of freedom"
        )
        return f"J = {self.statistic:.4g} with {freedom}, p = {self.p_value:.3g}"


def j_test(errors: Array, jacobian: Array, covariance: Array) -> JTest | None:
    """Return the test of the moments' `errors` g, or None if nothing is left to test.

    The columns N of the null space of the `jacobian`'s transpose are the combinations of moments
    that no parameter can move. With V the moments' `covariance` (Newey 1985)::

        J = g' N inverse(N' V N) N' g

    That holds under any weights, and under efficient ones it is the squared distance. There is no
    test if some combination is taken to be known exactly.
    """
    from scipy.linalg import null_space

    sd = np.sqrt(covariance.diagonal())
    if errors.size == jacobian.shape[1] or not sd.any():
        return None
    units = np.where(sd > 0, sd, sd.max())
    slopes = jacobian / units[:, None]
    unmoved = null_space((slopes / np.linalg.norm(slopes, axis=0)).T) / units[:, None]
    variances, directions = np.linalg.eigh(unmoved.T @ covariance @ unmoved)
    if variances[0] <= 1e-12 * variances[-1]:
        return None
    return JTest(float(((errors @ unmoved @ directions) ** 2 / variances).sum()), variances.size)
