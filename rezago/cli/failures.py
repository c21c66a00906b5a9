"""How a command fails: one message, and an exit code of 2 for bad input or 1 for anything else."""

import sys

from rezago.errors import InputError, RezagoError
from rezago_models.errors import EstimationError

EXPECTED = (RezagoError, EstimationError, OSError)


def report_failure(error: Exception, dataset: str | None = None) -> int:
    print(f"Error{f' in {dataset}' if dataset else ''}: {error}", file=sys.stderr)
    return 2 if isinstance(error, InputError | EstimationError) else 1
