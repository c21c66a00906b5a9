from .errors import InputError, RezagoError
from .pipeline.frames import nowcast
from .release import Release, open_release

__all__ = ["InputError", "Release", "RezagoError", "nowcast", "open_release"]
