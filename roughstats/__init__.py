"""Statistical analysis of the roughness of volatility.

The public API is the names in ``__all__``; submodules are private, whatever their names.
"""

from importlib import metadata as _metadata

import lazy_loader

# The names are listed in __init__.pyi and imported on first use, so that the command line starts quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

try:
    __version__ = _metadata.version(__name__)
except _metadata.PackageNotFoundError:  # a copy of the source that was never installed
    __version__ = "unknown"
