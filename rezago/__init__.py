"""Case series corrected for reporting delay.

The names in `__all__` are the Python API, and every module of this package is internal. They are
listed in `__init__.pyi` and imported on first use, so that the command starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
