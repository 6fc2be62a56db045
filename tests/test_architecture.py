"""Imports go one way: between packages, and between files."""

import ast
import sys
from graphlib import TopologicalSorter

from support import ROOT

ORDER = [
    *["_version", "resources", "diagnostics", "extras", "files"],
    *["runtime", "linalg", "parallel", "readers", "ir"],
    *["syntax", "model", "structure", "lowering", "analysis", "codegen", "sbml"],
    *["simulation", "experiments", "inference", "display", "api", "cli", "__main__"],
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "epidsl").rglob("*.py")
}


def imported(path):
    """Those inside functions and under TYPE_CHECKING too: they hide a circle, not remove it."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{name.name}" for name in node.names)
            yield from (name if name in FILES else node.module for name in names)
        elif isinstance(node, ast.Import):
            yield from (name.name for name in node.names)


IMPORTS = {module: set(imported(path)) for module, path in FILES.items()}


def package(module):
    return module.split(".")[1]


def test_each_package_imports_only_from_those_before_it():
    backwards = [
        f"{module} imports {name}"
        for module, names in IMPORTS.items()
        for name in names
        if module != "epidsl" and name.startswith("epidsl.")
        if ORDER.index(package(name)) > ORDER.index(package(module))
    ]
    assert backwards == []


def test_no_files_import_one_another_in_a_circle():
    own = {module: names & FILES.keys() for module, names in IMPORTS.items()}
    assert set(TopologicalSorter(own).static_order()) == FILES.keys()  # or a CycleError names it


def test_the_runtime_needs_nothing_that_a_compiled_file_lacks():
    allowed = {"numpy", "scipy", "numba", "llvmlite", *sys.stdlib_module_names}
    others = {
        name
        for module, names in IMPORTS.items()
        for name in names
        if module.startswith("epidsl.runtime") and not name.startswith("epidsl.runtime")
        if name.partition(".")[0] not in allowed
    }
    assert others == set()
