"""Run the commands of some pages as a new user would, in the present folder.

python tests/pages.py README.md docs/tutorial.md
"""

import os
import re
import subprocess
import sys
from pathlib import Path


def blocks(page, *languages):
    pattern = rf"^```({'|'.join(languages)})\n(.*?)^```"
    return re.findall(pattern, Path(page).read_text(), re.DOTALL | re.MULTILINE)


def follow(page, folder):
    """Every shell and Python block in turn, with this Python; returns their output and errors."""
    lines = [
        code if language == "sh" else f"python - <<'END'\n{code}END\n"
        for language, code in blocks(page, "sh", "python")
    ]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command, settings = ["bash", "-ec", "".join(lines)], os.environ | {"PATH": path}
    ran = subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout, ran.stderr


if __name__ == "__main__":
    for page in sys.argv[1:]:
        follow(page, Path.cwd())
