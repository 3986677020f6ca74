"""Speed and memory, next to an earlier release and the peers. Run it on an idle machine.

graspologic needs an environment of its own: name its interpreter in GRASPOLOGIC_PYTHON.
"""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

import mslbm_jax as ms
from experiments import _shared
from experiments.benchmarks.large import large, million, sparse_views
from experiments.benchmarks.small import command, first_fit, small, sweep
from experiments.benchmarks.timing import Setup, apart

_COLUMNS: dict[str, Any] = {"part": str, "measure": str, "value": float, "device": str}
PARTS = {part.__name__: part for part in (first_fit, command, small, sweep, large, sparse_views, million)}


def _measure(setup: Setup, part: str) -> pl.DataFrame:
    rows = []
    for measure, value in PARTS[part](setup):
        print(f"{part:<13} {measure:<42} {value:.4g}", flush=True)
        rows.append((part, measure, float(value), _shared.device()))
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def main(words: Sequence[str] | None = None) -> None:
    options = _shared.parser(__doc__)
    options.add_argument(
        "--only", nargs="+", choices=PARTS, help="run these parts, and keep the others' rows"
    )
    options.add_argument(
        "--release", type=Path, metavar="DIR", help="a checkout of an earlier release to compare with"
    )
    arguments = options.parse_args(words)
    checkouts, path = {"msLBM": Path(ms.__file__).parents[1]}, arguments.out / "benchmark.csv"
    if arguments.release:
        if not (arguments.release / "mslbm_jax" / "__init__.py").is_file():
            options.error(f"--release: {arguments.release} holds no mslbm_jax")
        checkouts["release"] = arguments.release.resolve()
    table = pl.DataFrame(schema=_COLUMNS)
    if arguments.only and path.exists():
        table = pl.read_csv(path, schema_overrides={"value": pl.Float64})
    for part in arguments.only or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            rows = apart(_measure, Setup(Path(folder), arguments.quick, checkouts), part)
        table = pl.concat([table.filter(pl.col("part") != part), rows], how="diagonal").sort(
            "part", maintain_order=True
        )
        _shared.write_table(table, arguments.out, "benchmark")


if __name__ == "__main__":
    main()
