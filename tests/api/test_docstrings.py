"""Everything public has a NumPy-style docstring, whose example runs."""

import doctest
import inspect
import re
import subprocess
import sys

import pytest
from matplotlib import pyplot

import epidsl


def members(owner):
    """Those that epidsl defines, and not those that come from tuple, Mapping or Exception."""
    for name in dir(owner):
        member = getattr(owner, name)
        function = member.fget if isinstance(member, property) else member
        if not name.startswith("_") and inspect.isroutine(function):
            if (getattr(function, "__module__", None) or "").startswith("epidsl."):
                yield name, member


PUBLIC = {name: getattr(epidsl, name) for name in epidsl.__all__ if name != "__version__"}
PUBLIC |= {
    f"{name}.{key}": member
    for name, owner in PUBLIC.items()
    if inspect.isclass(owner)
    for key, member in members(owner)
}
CALLABLES = {name: x for name, x in PUBLIC.items() if callable(x)}
FUNCTIONS = [name for name, x in CALLABLES.items() if not inspect.isclass(x)]
# A fit takes time, so the examples of FitResult go on from that of Model.fit.
EXAMPLES = {name: [name] for name in CALLABLES if not name.startswith("FitResult")}
EXAMPLES["Model.fit"] += [name for name in CALLABLES if name.startswith("FitResult")]


def sections(name):
    _, *parts = re.split(r"^(\w+)\n-+\n", inspect.cleandoc(PUBLIC[name].__doc__), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(name):
    """What is said of each parameter after its colon."""
    entries = re.findall(r"^\**(\w.*?) : (.*)", sections(name).get("Parameters", ""), re.M)
    return {parameter: text for names, text in entries for parameter in names.split(", ")}


def test_everything_public_has_a_docstring():
    assert {"load", "Model.run", "Model.from_sbml", "Result.data", "Mixing.latex"} <= PUBLIC.keys()
    assert [name for name, x in PUBLIC.items() if not x.__doc__] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_parameters_and_the_result_are_described(name):
    signature = inspect.signature(PUBLIC[name])
    assert described(name).keys() == signature.parameters.keys() - {"self"}
    assert ("Returns" in sections(name)) == (signature.return_annotation not in (None, "None"))
    for parameter, text in described(name).items():
        if see := re.fullmatch(r"See `(.*)`", text):
            assert parameter in described(
                see[1] if "." in see[1] else f"{name.split('.')[0]}.{see[1]}"
            )


@pytest.mark.filterwarnings("error::epidsl.ModelWarning")
@pytest.mark.parametrize("names", EXAMPLES.values(), ids=EXAMPLES)
def test_the_example_runs(names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = [sections(name)["Examples"] for name in names]
    assert all(">>> " in text for text in texts)
    test = doctest.DocTestParser().get_doctest(
        "\n\n".join(texts), {"epidsl": epidsl}, names[0], "", 0
    )
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, _ = doctest.DocTestRunner(verbose=False, optionflags=flags).run(test)
    pyplot.close("all")
    assert not failed


def test_importing_epidsl_loads_no_heavy_library():
    code = "import sys, epidsl; assert not {'numpy', 'sympy', 'matplotlib'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
