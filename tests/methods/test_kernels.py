import math

import numpy as np
import pytest

from mpizo.methods.kernels import kernel

R, WEIGHTS = np.polynomial.legendre.leggauss(200)


def expect(values):
    """Return the mean over r uniform on [-1, 1], exactly for polynomials."""
    return WEIGHTS @ values / 2


@pytest.mark.parametrize("beta", [2, 2.5, 3, 3.01, 4, 5, 5.5, 7, 10, 31, 100])
def test_moments(beta):
    moments = [expect(R**j * kernel(beta, R)) for j in range(math.ceil(beta))]
    np.testing.assert_allclose(moments, np.eye(len(moments))[1], atol=1e-9)


@pytest.mark.parametrize(
    ("betas", "closed_form", "square"),
    [
        ((2, 3), 3 * R, 3),
        ((3.01, 5), 15 / 4 * R * (5 - 7 * R**2), 75 / 4),
        ((5.01, 7), 105 / 64 * R * (99 * R**4 - 126 * R**2 + 35), 3675 / 64),
    ],
)
def test_the_documented_table(betas, closed_form, square):
    for beta in betas:
        np.testing.assert_allclose(kernel(beta, R), closed_form, atol=1e-12)
        assert expect(kernel(beta, R) ** 2) == pytest.approx(square)
