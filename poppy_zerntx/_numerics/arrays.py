"""Array types, and the chunking that keeps working memory bounded."""

from collections.abc import Iterator
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A Python number for one pupil, where numpy's overhead would dominate; an array for a batch.
Batch: TypeAlias = Any


def chunks(count: int, cost: int, budget: int) -> Iterator[slice]:
    """Yield consecutive slices of `count` items, each as long as the memory `budget` allows.

    `cost` is the memory of one item in the same unit as `budget`, usually array elements. A slice
    has at least one item, even if that exceeds the budget.
    """
    step = max(1, budget // max(1, cost))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def anywhere(condition: Batch) -> bool:
    """Return `np.any` of the argument, without numpy's overhead for a plain bool."""
    return condition if isinstance(condition, bool) else bool(condition.any())
