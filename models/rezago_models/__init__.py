"""The statistics of Rezago: arrays and small frozen types in and out, with time as the first axis.

The names in `__all__` are the public API, and every module of this package is internal. They are
listed in `__init__.pyi` and imported on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
