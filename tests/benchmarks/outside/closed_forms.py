"""The SimOpt problems whose mean cost is known exactly, each with its unique minimiser."""

import numpy as np
from scipy.integrate import quad
from scipy.special import digamma, gammaln


def newsvendor(x):
    """Buy at 5, sell at 9, salvage at 1; demand exceeds t with probability (1 + t^2)^-20."""
    sold = quad(lambda t: (1 + t * t) ** -20, 0, min(x[0], 10))[0]  # the rest is below 1e-40
    return (5 - 1) * x[0] - (9 - 1) * sold


def likelihood(x):
    """The negated log-likelihood of y2 ~ Gamma(5) and y1 ~ Gamma(2 y2) under shapes x."""

    def given(y2):
        first = -2 * y2 + (x[0] * y2 - 1) * digamma(2 * y2) - gammaln(x[0] * y2)
        return first - y2 + (x[1] - 1) * np.log(y2) - gammaln(x[1])

    return -quad(lambda y2: given(y2) * y2**4 * np.exp(-y2) / 24, 0, np.inf)[0]


CLOSED_FORMS = {
    "CNTNEWS-1": (newsvendor, [(2 ** (1 / 20) - 1) ** 0.5]),  # the median demand
    "EXAMPLE-1": (lambda x: np.sum(x**2), [0, 0]),
    "EXAMPLE-2": (lambda x: np.sum((x - [1, 2, 3, 4]) ** 2), [1, 2, 3, 4]),
    "PARAMESTI-1": (likelihood, [2, 5]),
}
