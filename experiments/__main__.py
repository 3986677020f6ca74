"""Regenerate paper_figures, and the numbers that the manual quotes from it. An interrupted run resumes."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from experiments import quoted, simulations
from experiments.output import folders, tables
from experiments.paper import choosing_groups, columns, exact_recovery, grid_flags, rates, real_data
from experiments.running import flags, runner
from experiments.studies import (
    confidence,
    error_bars,
    inference,
    networks,
    other_data,
    pair_tasks,
    prediction,
    random_problems,
    sites,
)

# A new study is one line here. They run after `simulations.FIGURES`, and those with the longest parts come
# first, so that no core idles at the end.
STUDIES = {
    "clinical_text": real_data.CLINICAL_TEXT,
    "phenotypes": real_data.PHENOTYPES,
    "choosing_groups": choosing_groups.STUDY,
    "rates": rates.STUDY,
    "exact_recovery": exact_recovery.STUDY,
    "pair_tasks": pair_tasks.STUDY,
    "networks": networks.STUDY,
    "prediction": prediction.STUDY,
    "random_problems": random_problems.STUDY,
    "other_data": other_data.STUDY,
    "confidence": confidence.STUDY,
    "error_bars": error_bars.STUDY,
    "inference": inference.STUDY,
    "sites": sites.STUDY,
}
FIGURE_NAMES = [figure.name for figure in simulations.FIGURES]
NAMES = [*FIGURE_NAMES, *STUDIES]


def _folder_flag(study_name: str) -> str:
    return "--" + study_name.replace("_", "-")


def _parser() -> argparse.ArgumentParser:
    parser = flags.study_parser(__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=NAMES, metavar="STUDY", help=f"some of: {', '.join(NAMES)}"
    )
    for name, study in STUDIES.items():
        if study.needs:
            parser.add_argument(_folder_flag(name), type=Path, metavar="FOLDER", help=study.needs)
    grid_flags.add_to(parser)
    return parser


def _has_its_data(name: str, parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> bool:
    """Whether a study can run. Without its folder it is skipped, or refused if it was asked for by name."""
    needs = STUDIES[name].needs
    if not needs:
        return True
    flag = _folder_flag(name)
    folder = getattr(arguments, name)
    if folder is not None and not folder.is_dir():
        parser.error(f"{flag}: {folder} is not a folder")
    if folder is not None or arguments.redraw:
        return True
    if arguments.only:
        parser.error(f"{name} needs {flag}: {needs}")
    print(f"skipping {name}, which needs {flag}: {needs}", file=sys.stderr)
    return False


def main(words: Sequence[str] | None = None) -> None:
    parser = _parser()
    arguments = flags.parse(parser, words)
    asked = arguments.only or NAMES

    figures = [figure for figure in simulations.FIGURES if figure.name in asked]
    changes = grid_flags.read(parser, arguments, figures)
    if changes and not set(asked) <= set(FIGURE_NAMES):
        parser.error(f"another grid needs --only with some of: {', '.join(FIGURE_NAMES)}")
    studies = columns.as_studies(figures, changes)
    for name, study in STUDIES.items():
        if name in asked and _has_its_data(name, parser, arguments):
            studies[name] = study
    data_folders = {name: getattr(arguments, name) for name, study in studies.items() if study.needs}

    timings = runner.run(studies, arguments, data_folders)
    if not timings.is_empty():
        print(timings.write_csv(float_precision=2), end="", file=sys.stderr)
        tables.update_table(timings, arguments.out, "timings", key="study")
    if folders.is_committed(arguments.out):
        quoted.main([])


if __name__ == "__main__":
    main()
