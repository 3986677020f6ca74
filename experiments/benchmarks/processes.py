"""Run work in a new process, so that its compilation and its peak memory are its own."""

import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

Value = TypeVar("Value")
SCRIPTS = Path(__file__).parent / "scripts"


def in_new_process(work: Callable[[], Value], quick: bool) -> Value:
    """Call a partial of a top-level function in a new process. A quick run stays in this one."""
    if quick:
        return work()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work).result()


def run_python(folder: Path, *arguments: object, python: str = sys.executable, **variables: Path) -> str:
    """The output of a Python that starts in ``folder``, away from any checkout and any earlier cache.

    The environment gets the ``variables``. ``PYTHONPATH=checkout`` chooses which package it imports.
    """
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [python, *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{python} failed:\n{done.stderr}")
    return done.stdout
