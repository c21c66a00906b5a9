"""Keep linear algebra to one thread.

The matrices of a fit are small, so more threads only get in each other's way. They would also make
the last digits, and so the draws, depend on how many cores the machine has.
"""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)
from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[object]:
    limited: AbstractContextManager[object] = _libraries().limit(limits=1)
    return limited


@cache
def _libraries() -> ThreadpoolController:
    """Finding them takes a tenth as long as a small territory's fit, so it is done once."""
    return ThreadpoolController()
