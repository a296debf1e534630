"""Series whose truth is known."""

import numpy as np
from scipy.signal import lfilter


def arma_series(seed, count, ar=(), ma=()):
    """With innovations of variance 1."""
    noise = np.random.default_rng(seed).normal(size=count + 500)
    return lfilter([1, *ma], [1, *(-a for a in ar)], noise)[500:]


def write_wide(folder, seconds, **tags):
    """A sample file with a column for each tag, at these seconds after 2026-01-05T00:00Z."""
    times = np.datetime64("2026-01-05") + (np.asarray(seconds) * 1000).astype("timedelta64[ms]")
    rows = (
        f"{time}Z," + ",".join(map(str, values)) for time, *values in zip(times, *tags.values(), strict=True)
    )
    (folder / "samples.csv").write_text("\n".join([f"time,{','.join(tags)}", *rows, ""]))
