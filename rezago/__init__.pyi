from .errors import InputError, RezagoError
from .pipeline.frames import nowcast
from .pipeline.inspection import inspect_fit
from .release import Release, open_release

__all__ = ["InputError", "Release", "RezagoError", "inspect_fit", "nowcast", "open_release"]
