"""Where the SQL, DAG and plugin files are: inside an installed wheel, or at a checkout's root."""

from pathlib import Path
from typing import Literal


def bundled(folder: Literal["sql", "dags", "plugins"]) -> Path:
    package = Path(__file__).parent
    installed = package / "_bundled" / folder
    return installed if installed.is_dir() else package.parent / folder
