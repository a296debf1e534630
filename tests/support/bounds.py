"""Limits on the work that a fuzzed parser may do. They also hold for work that ends in an error."""

import time
import tracemalloc
from contextlib import contextmanager


@contextmanager
def bounded_time(seconds):
    """Fails if the work takes more processor time than this.

    A busy machine does not add to processor time. Give ten times what is usual or more, so that only work which
    grows out of bounds fails.
    """
    start = time.process_time()
    try:
        yield
    finally:
        assert time.process_time() - start < seconds


@contextmanager
def bounded_memory(size):
    """Fails if Python and numpy ever hold more new bytes than this. What polars holds is not seen."""
    tracemalloc.start()
    try:
        yield
    finally:
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak < size
