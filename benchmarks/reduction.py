"""Ten million uneven samples to 15-minute averages.

streamavg gives every attribute, with a systematic and a random effect. polars gives the time-weighted mean
and the spread alone, on all cores; it is handed a sample on every boundary, which spares it cutting there.
"""

import numpy as np
import polars as pl

from benchmarks.in_memory import model_in_memory, unit_averages
from benchmarks.measuring import best_of, show
from streamavg.core.samples import Samples
from streamavg.core.times import MINUTE, SECOND

COUNT, UNIT = 10_000_000, 15 * MINUTE
MODEL = """
[tags.x]
method = "{method}"
total = "h"
uncertainty = [{{ name = "meter", percent = 1 }}, {{ name = "noise", percent = 2, correlation = "random" }}]
"""


def main() -> None:
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.integers(SECOND // 5, 9 * SECOND // 5, COUNT))
    edges = np.arange(0, times[-1], UNIT)
    times[np.searchsorted(times, edges)] = edges
    values = rng.normal(100, 5, COUNT)
    samples, frame = Samples.of(times, values), pl.DataFrame({"time": times, "value": values})
    time, value = pl.col("time"), pl.col("value")
    heights = {"step": value, "linear": (value + value.shift(-1)) / 2}

    for method, height in heights.items():
        model = model_in_memory(MODEL.format(method=method))

        def ours(model=model):
            return unit_averages(model, {"x": samples}, int(edges[0]), int(edges[-1]))

        def theirs(height=height):
            length = (time.shift(-1) - time).cast(pl.Float64)
            columns = frame.lazy().select(
                value, area=height * length, length=length, interval=(time // UNIT).set_sorted()
            )
            means = columns.group_by("interval").agg(
                mean=pl.col("area").sum() / pl.col("length").sum(), std=value.std()
            )
            return means.sort("interval").collect()

        (seconds, row), (peer_seconds, peer) = best_of(5, ours), best_of(5, theirs)
        np.testing.assert_allclose(
            np.concatenate([x.attributes.value for x in row]), peer["mean"][:-1], rtol=1e-9
        )
        np.testing.assert_allclose(
            np.concatenate([x.attributes.variance for x in row]) ** 0.5, peer["std"][:-1], rtol=1e-9
        )
        measured = f"{seconds * 1e3:.0f} ms against polars' {peer_seconds * 1e3:.0f} ms"
        measured += f", {peer_seconds / seconds:.2f} times its speed"
        show(f"reduce 10 million samples, {method}", measured)


if __name__ == "__main__":
    main()
