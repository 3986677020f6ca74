"""Time the reading of an edge list at two sizes: ``python -m experiments.benchmarks.reading``."""

import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import mslbm_jax as ms

NODES = 100_000
EDGES = 1_000_000, 10_000_000


def write_edges(path: Path, count: int) -> None:
    """Write distinct pairs of named nodes, in random order, with random weights."""
    rng = np.random.default_rng(0)
    # A pair is a node and a step of under half way round the circle of nodes, so none comes twice.
    codes = rng.choice(NODES * (NODES // 2 - 1), count, replace=False)
    gaps, first = np.divmod(codes, NODES)
    second = (first + gaps + 1) % NODES
    names = pl.Series([f"term{k}" for k in range(NODES)])
    edges = pl.DataFrame({"node1": names[first], "node2": names[second], "weight": rng.random(count)})
    edges.write_csv(path, float_precision=4)


def main() -> None:
    align = ms.align  # Loads the readers, outside the timing.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.csv"
        for count in EDGES:
            write_edges(path, count)
            started = time.perf_counter()
            cpu_before = time.process_time()
            align([path])
            seconds = time.perf_counter() - started
            cpu_seconds = time.process_time() - cpu_before
            megabytes = path.stat().st_size / 1e6
            print(f"{count:,} edges, {megabytes:.0f} MB: {seconds:.1f} s ({cpu_seconds:.1f} s of CPU)")


if __name__ == "__main__":
    main()
