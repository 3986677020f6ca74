"""Regenerate paper_figures, and the numbers that the manual quotes from it. An interrupted run resumes."""

import sys
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from experiments import _runner, _shared, quoted
from experiments.paper import claims, figures, grid, real_data
from experiments.studies import confidence, error_bars, networks, other_data, pair_tasks, prediction, sites

# A new study is one line here. Those with the longest parts come first, so that no core idles at the end.
STUDIES = {
    **figures.STUDIES,
    "clinical_text": real_data.CLINICAL_TEXT,
    "phenotypes": real_data.PHENOTYPES,
    **claims.STUDIES,
    "pair_tasks": pair_tasks.STUDY,
    "networks": networks.STUDY,
    "prediction": prediction.STUDY,
    "other_data": other_data.STUDY,
    "confidence": confidence.STUDY,
    "error_bars": error_bars.STUDY,
    "sites": sites.STUDY,
}


def main(words: Sequence[str] | None = None) -> None:
    options = _runner.parser(__doc__)
    options.add_argument(
        "--only", nargs="+", choices=STUDIES, metavar="STUDY", help=f"some of: {', '.join(STUDIES)}"
    )
    flags = {name: "--" + name.replace("_", "-") for name, study in STUDIES.items() if study.needs}
    for name, flag in flags.items():
        options.add_argument(flag, type=Path, metavar="FOLDER", help=STUDIES[name].needs)
    grid.add_flags(options)
    arguments = options.parse_args(words)
    changes = grid.changes(options, arguments)
    studies = {name: study for name, study in STUDIES.items() if name in (arguments.only or STUDIES)}
    if changes and not studies.keys() <= figures.STUDIES.keys():
        options.error(f"another grid needs --only with some of: {', '.join(figures.STUDIES)}")
    folders = {name: getattr(arguments, name) for name in flags if name in studies}
    for name, folder in folders.items():
        if folder is not None and not folder.is_dir():
            options.error(f"{flags[name]}: {folder} is not a folder")
        if folder is None and not arguments.redraw:
            if arguments.only:
                options.error(f"{name} needs {flags[name]}: {STUDIES[name].needs}")
            print(f"skipping {name}, which needs {flags[name]}: {studies.pop(name).needs}", file=sys.stderr)

    times = _runner.run(studies, folders, arguments, **changes)
    if len(times):
        print(times.write_csv(float_precision=2), end="", file=sys.stderr)
        if (path := arguments.out / "timings.csv").exists():  # studies that did not run keep their rows
            times = pl.concat([pl.read_csv(path), times], how="diagonal_relaxed")
        times = times.unique("study", keep="last").sort("study")
        _shared.write_table(times, arguments.out, "timings")
    if arguments.out.resolve() == _shared.FIGURES.resolve():
        quoted.main([])


if __name__ == "__main__":
    main()
