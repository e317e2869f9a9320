"""Variable-length stop-feedback coding bounds in JAX.

The names in `__all__`, which `__init__.pyi` lists, are the public interface. They load on first
use, so that the command's help does not wait for JAX.
"""

import lazy_loader

from .support import compat as _compat  # noqa: F401  # it must see every fork from here on

__version__ = "0.6.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
