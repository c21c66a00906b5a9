"""`python -m rezago_models.engines` compiles every program for CmdStan, ahead of its first use."""

import sys

from rezago_models.engines.cmdstan import executable
from rezago_models.engines.programs import programs
from rezago_models.errors import EstimationError

if __name__ == "__main__":
    try:
        for source in programs().values():
            print(executable(source))
    except EstimationError as error:
        sys.exit(str(error))
