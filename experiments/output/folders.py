"""The folders that results are written to."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
COMMITTED = ROOT / "paper_figures"
QUICK = ROOT / "build" / "quick"


def is_committed(out: Path) -> bool:
    """Whether writing to this folder would replace the committed results."""
    return out.resolve() == COMMITTED.resolve()


def store_for(out: Path) -> Path:
    """Where finished runs and compiled programs are kept, so that an interrupted command can resume."""
    parent = ROOT / "build" if is_committed(out) else out
    return (parent / "runs").resolve()
