"""Time the reading of an edge list at two sizes: ``python -m experiments.benchmarks.reading``."""

import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import mslbm_jax as ms

NODES = 100_000


def write_edges(path: Path, count: int) -> None:
    """Write distinct pairs of named nodes, in random order, with random weights."""
    rng = np.random.default_rng(0)
    gaps, first = np.divmod(rng.choice(NODES * (NODES // 2 - 1), count, replace=False), NODES)
    names = pl.Series([f"term{k}" for k in range(NODES)])
    second = (first + gaps + 1) % NODES
    edges = pl.DataFrame({"node1": names[first], "node2": names[second], "weight": rng.random(count)})
    edges.write_csv(path, float_precision=4)


def main() -> None:
    align = ms.align  # Loads the readers, outside the timing.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.csv"
        for count in (1_000_000, 10_000_000):
            write_edges(path, count)
            start, cpu = time.perf_counter(), time.process_time()
            align([path])
            seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
            print(
                f"{count:,} edges, {path.stat().st_size / 1e6:.0f} MB: {seconds:.1f} s ({cpu:.1f} s of CPU)"
            )


if __name__ == "__main__":
    main()
