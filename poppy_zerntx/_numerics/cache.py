"""Thread-safe memoization with a limit in bytes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Cache:
    """A least-recently-used cache that decorates functions of hashable arguments.

    Results are shared, so they must be copied before they reach a user.
    """

    def __init__(self, max_bytes: int, max_entries: int) -> None:
        self.max_bytes = max_bytes
        self.max_entries = max_entries
        self.nbytes = 0
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

    def __call__(self, function: _Function) -> _Function:
        """Return `function` with its results cached. It then takes positional arguments only.

        The lock is released while the function runs, so cached functions can call each other. Two
        threads may therefore compute the same result, of which the first is kept.
        """

        @wraps(function)
        def cached(*args: Hashable) -> Any:
            key = (function, args)
            with self._lock:
                entry = self._entries.get(key)
                if entry is not None:
                    self._entries.move_to_end(key)
                    return entry[0]
            result = function(*args)
            self._store(key, result, _size((args, result)))
            return result

        return cast(_Function, cached)

    def clear(self) -> None:
        """Discard every entry."""
        with self._lock:
            self._entries.clear()
            self.nbytes = 0

    def _store(self, key: Hashable, result: Any, size: int) -> None:
        """Keep a result of `size` bytes, and evict the least recently used entries to make it fit.

        `key` is the function and its arguments. A result larger than the whole cache is not kept.
        """
        with self._lock:
            if size > self.max_bytes or key in self._entries:  # another thread may have stored it
                return
            self._entries[key] = result, size
            self.nbytes += size
            while self.nbytes > self.max_bytes or len(self._entries) > self.max_entries:
                _, (_, evicted_size) = self._entries.popitem(last=False)
                self.nbytes -= evicted_size


def _size(value: Any) -> int:
    """Estimate the bytes that a value holds, counting a nominal 32 for a number or other object."""
    if isinstance(value, tuple | list):
        return sum(map(_size, value))
    if hasattr(value, "indptr"):  # a sparse matrix
        return _size((value.data, value.indices, value.indptr))
    return len(value) if isinstance(value, bytes) else getattr(value, "nbytes", 32)


# Constants that depend on the modes and the region, such as recurrences and quadrature rules.
tables = Cache(max_bytes=96 << 20, max_entries=512)
# Arrays that depend on a grid of pixels, such as masks. They cannot evict the tables.
evaluations = Cache(max_bytes=64 << 20, max_entries=64)
