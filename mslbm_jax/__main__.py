"""``python -m mslbm_jax`` is the ``mslbm`` command."""

from mslbm_jax.app.command import main

if __name__ == "__main__":
    main()
