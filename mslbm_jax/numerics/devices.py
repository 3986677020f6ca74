"""Where new arrays are put, and work on them runs."""

import jax


def current_device() -> jax.Device:
    """The device that `jax.default_device` names, or else the first of this process."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None:
        return jax.local_devices()[0]
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen


def on_cpu() -> bool:
    """Whether the `current_device` is a CPU, and not an accelerator."""
    return current_device().platform == "cpu"
