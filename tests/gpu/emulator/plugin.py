"""The launcher installs this as a plugin of JAX's, so that it runs before the CUDA plugin does."""


def initialize():
    """JAX looks for /dev/nvidia0 before it tries its CUDA plugin."""
    from jax._src import hardware_utils

    hardware_utils.has_visible_nvidia_gpu = lambda: True
