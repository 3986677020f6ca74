"""The ``mslbm`` command. `arguments` lists its subcommands, and `process` starts and ends it."""

from mslbm_jax.app.command.process import main

__all__ = ["main"]
