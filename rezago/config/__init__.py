"""Every setting, declared once and used as a flag, a config key and a comment in `rezago init`.

Nothing here imports a heavy library until it is needed, so that `rezago --help` is instant.
"""

from rezago.config.datasets import CaseDataset, Dataset, HospitalDataset
from rezago.config.file import Config, expand_variables, load_config, parse_options

__all__ = [
    "CaseDataset",
    "Config",
    "Dataset",
    "HospitalDataset",
    "expand_variables",
    "load_config",
    "parse_options",
]
