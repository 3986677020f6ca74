"""The paper's Figures 1 to 3, and the further baselines on the same draws. An interrupted run resumes."""

from experiments import _runner
from experiments.paper import figures, grid

if __name__ == "__main__":
    options = _runner.parser(__doc__)
    grid.add_flags(options)
    arguments = options.parse_args()
    _runner.run(figures.STUDIES, {}, arguments, **grid.changes(options, arguments))
