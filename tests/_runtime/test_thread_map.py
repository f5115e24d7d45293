import threading
import time

import pytest

from roughstats._runtime.parallel import parallel_map


def in_threads(function, items):
    return parallel_map(function, items, 1000, "", workers=3, progress=False)


def test_results_keep_their_order_when_later_items_finish_first():
    def slower_for_the_first(item):
        time.sleep(0.002 * (item % 3 == 0))
        return item

    assert list(in_threads(slower_for_the_first, range(40))) == list(range(40))


def test_an_error_reaches_the_caller_and_stops_the_rest():
    started = []

    def failing(item):
        started.append(item)
        raise KeyError(item)

    with pytest.raises(KeyError, match="0"):
        list(in_threads(failing, range(1000)))
    assert len(started) < 20


def test_threads_within_threads_stop_at_two_levels():
    def stays_in_its_thread(_):
        return set(in_threads(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}

    assert not any(in_threads(stays_in_its_thread, range(2)))
    assert all(in_threads(lambda _: all(in_threads(stays_in_its_thread, range(2))), range(2)))
