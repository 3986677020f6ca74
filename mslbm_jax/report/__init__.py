"""The report page, and the arrangement of groups that it shares with `mslbm_jax.plots`."""
