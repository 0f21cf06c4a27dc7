"""The one private part with a promise of its own."""

import threading

import numpy as np

from poppy_zerntx._numerics.cache import Cache


def test_the_least_recently_used_goes_when_the_bytes_run_out():
    cache, calls = Cache(max_bytes=2500, max_entries=99), []

    @cache
    def block(key, size=1000):
        calls.append(key)
        return np.zeros(size, np.uint8)

    for key in "abacab":
        block(key)
    block("huge", 5000)
    block("a")
    assert calls == ["a", "b", "c", "b", "huge"]
    assert 2000 <= cache.nbytes <= 2500


def test_an_entry_cannot_be_evicted_while_it_is_looked_up():
    cache = Cache(max_bytes=9999, max_entries=1)
    identity = cache(lambda key: key)

    class Key:
        """A look-up hashes its key twice. The second time, another thread tries to evict it."""

        countdown = -1

        def __hash__(self):
            self.countdown -= 1
            if self.countdown == 0:
                rival.start()
                rival.join(timeout=0.2)
            return 1

    key, rival = Key(), threading.Thread(target=identity, args=["other"])
    identity(key)
    key.countdown = 2
    assert identity(key) is key
    rival.join()
