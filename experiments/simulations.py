"""The paper's Figures 1 to 3, and the further baselines on the same draws. An interrupted run resumes."""

from collections.abc import Sequence

from experiments.paper import columns, figure1, figure2, figure3, grid_flags, more_baselines
from experiments.running import flags, runner

FIGURES = [figure1.FIGURE, figure2.FIGURE, figure3.FIGURE, more_baselines.FIGURE]


def main(words: Sequence[str] | None = None) -> None:
    parser = flags.study_parser(__doc__)
    grid_flags.add_to(parser)
    arguments = flags.parse(parser, words)
    changes = grid_flags.read(parser, arguments, FIGURES)
    runner.run(columns.as_studies(FIGURES, changes), arguments)


if __name__ == "__main__":
    main()
