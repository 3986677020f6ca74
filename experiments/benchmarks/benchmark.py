"""Speed and memory, next to an earlier release and the peers. Run it on an idle machine.

graspologic needs an environment of its own: name its interpreter in GRASPOLOGIC_PYTHON.
"""

import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import polars as pl

import mslbm_jax as ms
from experiments.benchmarks import cold_start, dense, sharding, sparse, sweeping
from experiments.benchmarks.processes import in_new_process
from experiments.benchmarks.timing import Setup
from experiments.output import tables
from experiments.running import flags
from experiments.running.workers import device

PARTS = {
    "first_fit": cold_start.first_fit,
    "command": cold_start.command,
    "small": dense.small,
    "sweep": sweeping.sweep,
    "large": dense.large,
    "sparse_views": sparse.sparse_views,
    "million": sparse.million,
    "sharding": sharding.four_devices,
}
_SCHEMA = pl.Schema({"part": str, "measure": str, "value": float, "device": str})


def _measure(part: str, setup: Setup) -> pl.DataFrame:
    rows = []
    for measure, value in PARTS[part](setup).items():
        print(f"{part:<13} {measure:<42} {value:.4g}", flush=True)
        rows.append({"part": part, "measure": measure, "value": float(value), "device": device()})
    return pl.DataFrame(rows, _SCHEMA)


def main(words: Sequence[str] | None = None) -> None:
    parser = flags.output_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, help="run these parts, and keep the others' rows")
    parser.add_argument(
        "--release", type=Path, metavar="DIR", help="a checkout of an earlier release to compare with"
    )
    arguments = flags.parse(parser, words)

    checkouts = {"msLBM": Path(ms.__file__).parents[1]}
    if arguments.release:
        if not (arguments.release / "mslbm_jax" / "__init__.py").is_file():
            parser.error(f"--release: {arguments.release} holds no mslbm_jax")
        checkouts["release"] = arguments.release.resolve()

    path = arguments.out / "benchmark.csv"
    if arguments.only and path.exists():
        table = pl.read_csv(path, schema_overrides={"value": pl.Float64})
    else:
        table = pl.DataFrame(schema=_SCHEMA)
    for part in arguments.only or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            setup = Setup(Path(folder), arguments.quick, checkouts)
            rows = in_new_process(partial(_measure, part, setup), arguments.quick)
        other_parts = table.filter(pl.col("part") != part)
        table = pl.concat([other_parts, rows], how="diagonal").sort("part", maintain_order=True)
        tables.write_table(table, arguments.out, "benchmark")


if __name__ == "__main__":
    main()
