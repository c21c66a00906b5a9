"""The DAG and plugin files that operators have copied keep working with every later package.

airflow-files-1.tar.xz holds them as first released, and is never made again. tests/dags runs them.
"""

import ast
import tarfile
from pathlib import Path
from types import ModuleType


def released_files(folder):
    with tarfile.open(Path(__file__).with_name("airflow-files-1.tar.xz")) as packed:
        packed.extractall(folder, filter="data")
    return folder


def test_every_name_that_they_take_from_the_package_is_there(tmp_path):
    files = list(released_files(tmp_path).rglob("*.py"))
    assert len(files) == 3
    for file in files:
        nodes, names = list(ast.walk(ast.parse(file.read_text()))), {}
        for node in nodes:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("rezago"):
                exec(ast.unparse(node), names)
        for node in nodes:
            if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
                owner = names.get(node.value.id)
                assert not isinstance(owner, ModuleType) or hasattr(owner, node.attr), node.attr
