"""The operators +, -, * and / that the Zernike optics, the resampled optics and the maps share."""

from typing import Any, Generic, TypeVar

import poppy

from .._checks import inputs
from .._types import Number, Source

Result = TypeVar("Result")  # the type of optic that sums and multiples return


class Arithmetic(Generic[Result]):
    """A base class that derives every operator from `_total` and `_multiple`."""

    __array_ufunc__ = None  # makes a numpy scalar defer to the optic's operators
    # In a sum, the operand with the higher rank computes the result.
    _rank = 0

    def __add__(self, other: Source | int) -> Result:
        return self._sum(self, other, 1)

    def __radd__(self, other: Source | int) -> Result:
        return self._sum(other, self, 1)

    def __sub__(self, other: Source) -> Result:
        return self._sum(self, other, -1)

    def __rsub__(self, other: Source) -> Result:
        return self._sum(other, self, -1)

    def __mul__(self, factor: Number) -> Result:
        if isinstance(factor, poppy.poppy_core.BaseWavefront):
            return NotImplemented  # poppy's wavefront then applies the optic
        return self._multiple(_number(factor), 1.0)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Number) -> Result:
        number = _number(divisor)
        if not number:
            raise ZeroDivisionError("A wavefront cannot be divided by zero.")
        return self._multiple(1.0, number)

    def __neg__(self) -> Result:
        return self * -1

    def _sum(self, left: Any, right: Any, sign: int) -> Result:
        """Compute left + sign × right, where one of them is this optic and `sign` is ±1.

        Each class does the addition in its `_total`. The operand with the higher `_rank` is the
        more general kind of optic, which can hold the result, so its `_total` is the one called.
        """
        other = right if left is self else left
        if type(other) is int and other == 0:  # the built-in sum starts from 0
            return self * (1 if left is self else sign)
        if isinstance(other, Arithmetic) and other._rank > self._rank:  # noqa: SLF001
            return other._total(left, right, sign)  # noqa: SLF001
        return self._total(left, right, sign)

    def _total(self, left: Any, right: Any, sign: int) -> Result:
        raise NotImplementedError

    def _multiple(self, factor: float, divisor: float) -> Result:
        """Return a new optic with the OPD × factor / divisor. A reciprocal would be less exact."""
        raise NotImplementedError


def _number(value: Any) -> float:
    return inputs.single(inputs.real(value, "the factor"), "the factor")
