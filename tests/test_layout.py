"""The imports that docs/architecture.md allows, and the extras that the docs name."""

import ast
import configparser
from importlib.metadata import metadata

import pytest

ORDER = {"data": 0, "graphs": 1, "layers": 2, "models": 3, "training": 4, "evaluation": 5, "hls": 5, "cli": 6}


def imports(folder):
    for source in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(source.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", ORDER)
def test_a_part_imports_only_parts_before_it(part, repository):
    names = list(imports(repository / "qgnn" / part))
    used = {name[1] for name in names if name[0] == "qgnn" and name[1:] and name[1] in ORDER} - {part}
    assert all(ORDER[other] < ORDER[part] for other in used), used
    assert "tuning" not in {name[0] for name in names}


def test_the_baselines_stand_alone(repository):
    assert "qgnn" not in {name[0] for name in imports(repository / "baselines")}


def test_importing_qgnn_does_not_load_tensorflow(cli):
    assert cli("python", "-c", "import sys, qgnn; print('tensorflow' in sys.modules)").stdout == "False\n"


def test_every_declared_extra_reaches_the_installed_package(repository):
    declared = configparser.ConfigParser()
    declared.read(repository / "setup.cfg")
    assert set(declared["options.extras_require"]) == set(metadata("qgnn").get_all("Provides-Extra"))
