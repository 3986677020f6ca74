"""The paper's Figures 1 to 3, and the further baselines on the same draws. An interrupted run resumes."""

from experiments import _runner
from experiments.paper import figures

if __name__ == "__main__":
    _runner.run(figures.STUDIES, {}, _runner.parser(__doc__).parse_args())
