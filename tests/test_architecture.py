import ast
import graphlib
import re
from collections import defaultdict

import pytest

import wdsopt

LAYERS = [
    "arrays",
    "ceilings",
    "deadline",
    "errors",
    "interrupts",
    "memory",
    "text",
    "compiled",
    "network",
    "hydraulics",
    "inp",
    "problem",
    "search",
    "formats",
    "session",
    "rendering",
    "api",
    "terminal",
]


@pytest.fixture(scope="module")
def imports(root):
    found = {}
    for path in (root / "wdsopt").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))  # also those in functions and under TYPE_CHECKING
        sources = [node for node in nodes if isinstance(node, ast.ImportFrom)]
        names = [node.module for node in sources]
        names += [f"{node.module}.{alias.name}" for node in sources for alias in node.names if node.module != "wdsopt"]
        names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        found[path.relative_to(root / "wdsopt")] = names
    return found


def test_a_package_imports_only_from_those_above_it(imports):
    for path, names in imports.items():
        if (layer := path.parts[0].removesuffix(".py")) in LAYERS:
            used = {name.split(".")[1] for name in names if name.startswith("wdsopt.")}
            assert used <= set(LAYERS[: LAYERS.index(layer) + 1]), path


def test_no_two_modules_import_each_other_however_indirectly(imports):
    graph = {".".join(("wdsopt", *path.with_suffix("").parts)): names for path, names in imports.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(graph)


def test_only_the_compiler_imports_a_module_by_a_computed_name(imports):
    """That would hide a circle from the test above."""
    hiding = [path for path, names in imports.items() if {"importlib", "importlib.import_module"} & set(names)]
    assert [path.as_posix() for path in hiding] == ["compiled/cache.py"]


def test_no_two_classes_share_a_name(root):
    files = defaultdict(list)
    for path in (root / "wdsopt").rglob("*.py"):
        for name in re.findall(r"^class (\w+)", path.read_text("utf-8"), re.MULTILINE):
            files[name].append(path.name)
    assert {name: found for name, found in files.items() if len(found) > 1} == {}


def test_only_rendering_and_the_terminal_know_rich_and_prompt_toolkit(imports):
    knowing = {
        path.parts[0] for path, names in imports.items() if any(re.match("rich|prompt_toolkit", n) for n in names)
    }
    assert knowing == {"rendering", "terminal"}


def test_the_public_api_is_these_names():
    names = ["ConvergenceError", "ExpectationError", "InputError", "Result", "Session", "WdsoptError", "__version__"]
    assert wdsopt.__all__ == names
    assert all(getattr(wdsopt, name) for name in names)
    assert [name for name in vars(wdsopt.Session) if name[0] != "_"] == ["run", "value", "series", "summary", "to_wntr"]
