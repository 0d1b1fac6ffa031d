"""Source separation with squared losses, as in the appendix of Kara et al. (2016).

The coefficients are those of one regression of the total on every source's design, and each source then
takes a share of the residual. CSGE and `separate` both rest on these two steps.
"""

from typing import NamedTuple

import numpy as np

from pvkern._arrays import Floats

_DEPENDENT = 1e-11
"""A column is dependent if the earlier ones leave less than this share of its sum of squares."""


class Solution(NamedTuple):
    coefficients: Floats
    """Zero for dependent columns."""
    inverse: Floats
    """Of the independent columns' products, and zero elsewhere."""
    residual_squares: float
    dependent: list[int]


def solve_normal_equations(products: Floats) -> Solution:
    """Least squares from the products `[X y]ᵀ[X y]`, leaving out columns that earlier ones explain.

    It sweeps the columns in order, so that the caller can name those that were left out.
    """
    swept = products.copy()
    dependent = []
    for column in range(len(products) - 1):
        pivot = swept.item(column, column)
        if not pivot > _DEPENDENT * products.item(column, column):
            swept[column] = swept[:, column] = 0.0
            dependent.append(column)
            continue
        row = swept[column] / pivot
        swept -= swept[:, column, np.newaxis] * row
        swept[column] = swept[:, column] = row
        swept[column, column] = -1 / pivot
    return Solution(swept[-1, :-1], -swept[:-1, :-1], max(swept.item(-1, -1), 0.0), dependent)


def residual_shares(variances: Floats) -> Floats:
    """Each source's share of the residual, `(1/α_j) / Σ(1/α_i)`, from the `1/α` along the first axis."""
    shares: Floats = variances / variances.sum(axis=0)
    return shares
