"""Each package imports only from those before it."""

import ast

from support import ROOT

ORDER = [
    *["_version", "resources", "diagnostics", "extras", "files", "runtime"],
    *["syntax", "model", "structure", "symbolic"],
    *["codegen", "simulation", "experiments", "exchange", "display", "api", "cli", "__main__"],
]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{name.name}" for name in node.names)
        elif isinstance(node, ast.Import):
            yield from (name.name for name in node.names)


def test_imports_go_one_way():
    package = ROOT / "epidsl"
    backwards = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in package.rglob("*.py")
        if (own := path.relative_to(package).parts[0].removesuffix(".py")) != "__init__"
        for name in imported(path)
        if name.startswith("epidsl.") and name.split(".")[1] in ORDER[ORDER.index(own) + 1 :]
    ]
    assert backwards == []
