"""One consensus graph from several noisy views of the same nodes.

The public names are listed in ``__init__.pyi``. Each loads at its first use, so the command starts without
JAX, and the method runs without the libraries for tables and plots.
"""

import lazy_loader

__version__ = "0.4.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
