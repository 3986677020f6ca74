"""Run the command inside the tests' own process, where it shares their compiled code."""

import io
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from types import SimpleNamespace
from unittest.mock import patch

import pytest

from mslbm_jax.app.command import main


def run(arguments, folder=".", status=0):
    with (
        chdir(folder),
        patch.object(sys, "argv", ["mslbm", *arguments]),
        # Its options would outlast the test.
        patch("mslbm_jax.app.command.compilation.speed_up", return_value=None),
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
        pytest.raises(SystemExit) as ended,
    ):
        main()
    assert ended.value.code == status, err.getvalue()
    return SimpleNamespace(stdout=out.getvalue(), stderr=err.getvalue())
