"""Imports point one way, and reach only the required packages' public names."""

import ast
import functools
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

import lqmanifolds

SOURCE = Path(lqmanifolds.__file__).parent
FILES = sorted(SOURCE.rglob("*.py"))
LAYERS = [
    ["_cached", "_lazy", "_names", "_stored", "_types", "errors", "__version__"],
    ["_memory", "_parallel", "_progress", "_tracing", "_warnings", "_wording"],
    ["_inputs", "_recent"],
    ["linalg", "_charts"],
    ["feedback"],
    ["plant", "controller", "limits"],
    ["systems"],
    ["_generalized"],
    ["manifolds"],
    ["problems", "optimizers"],
    ["solvers", "examples", "files", "simulation"],
    ["cli", "bounds", "plotting", "autodiff"],
    ["__init__", "__main__"],
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}
ALLOWED = {"numpy", "scipy", "pymanopt", "autograd", "tqdm", "threadpoolctl"}
ALLOWED |= {"matplotlib", "h5py", "matio"}
PEERS = {"controller.py": {"control"}}  # imported only when a conversion is asked for


def imports(file):
    package = ".".join(file.relative_to(SOURCE.parent).parent.parts)
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("file", FILES, ids=lambda file: str(file.relative_to(SOURCE)))
def test_imports(file):
    layer = file.relative_to(SOURCE).parts[0].removesuffix(".py")
    for package, *path in imports(file):
        if package == "lqmanifolds":
            assert path[0] == layer or HEIGHT[path[0]] < HEIGHT[layer], path
        elif package not in sys.stdlib_module_names:
            assert package in ALLOWED | PEERS.get(file.name, set())
            assert not any(part.startswith("_") for part in path), path
            assert (package, *path[:1]) != ("pymanopt", "autodiff")


def nodes(file, kind):
    return [node for node in ast.walk(ast.parse(file.read_text("utf-8"))) if isinstance(node, kind)]


def is_private(name):
    return name.startswith("_") and not name.startswith("__") and name != "_replace"


@functools.cache
def private_members(folder):
    """The underscore names that the classes of one folder define."""
    names = set()
    for file in folder.glob("*.py"):
        names |= {node.name for node in nodes(file, ast.FunctionDef)}
        names |= {node.id for node in nodes(file, ast.Name) if isinstance(node.ctx, ast.Store)}
        names |= {x.attr for x in nodes(file, ast.Attribute) if isinstance(x.ctx, ast.Store)}
    return names


@pytest.mark.parametrize("file", FILES, ids=lambda file: str(file.relative_to(SOURCE)))
def test_no_back_doors(file):
    for node in nodes(file, ast.Attribute):
        if is_private(node.attr) and ast.unparse(node.value) not in ("self", "cls", "super()"):
            assert node.attr in private_members(file.parent), ast.unparse(node)
    for node in nodes(file, ast.ImportFrom):
        assert not (node.module and any(is_private(alias.name) for alias in node.names))


@pytest.mark.parametrize("file", FILES, ids=lambda file: str(file.relative_to(SOURCE)))
def test_nothing_is_wired_up_on_import(file):
    for statement in ast.parse(file.read_text("utf-8")).body:
        for target in getattr(statement, "targets", []):
            assert not isinstance(target, ast.Attribute | ast.Subscript), ast.unparse(statement)


@pytest.mark.parametrize(
    "file", sorted(SOURCE.glob("solvers/gains/search/*.py")), ids=lambda file: file.name
)
def test_the_search_sees_only_its_task(file):
    assert not {node.attr for node in nodes(file, ast.Attribute)} & {"A", "B", "C", "plant"}
    assert not any({"static", "dynamics", "plant"} & set(path) for path in imports(file))


def test_matplotlib_is_not_needed_to_import_the_package():
    script = "import sys; sys.modules['matplotlib'] = None; from lqmanifolds import cli, plotting"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("name", ["", ".manifolds", ".optimizers", ".problems"])
def test_lazy_exports_are_those_that_type_checkers_see(name):
    package = importlib.import_module(f"lqmanifolds{name}")
    declared = {path[-1]: ".".join(path[:-1]) for path in imports(Path(package.__file__))}
    assert set(declared) - {"TYPE_CHECKING", "lazy_exports", "add_old_modules"} == set(
        package.__all__
    )
    for export in package.__all__:
        value = getattr(package, export)
        assert value is getattr(importlib.import_module(declared[export]), export)
    for missing in ("nothing", "no.thing", "", "__main__", "__wrapped__"):
        with pytest.raises(AttributeError, match="has no attribute"):
            package.__getattr__(missing)


LOADING = """
import sys
import lqmanifolds as lqm

assert set(lqm.__all__) <= set(dir(lqm))
assert "scipy.linalg" in sys.modules  # or a thread limit set now would miss its BLAS
lqm.solve_care(1, 1, 1, 1)
lqm.lqr(1, 1, 1, 1)
assert not {"scipy.optimize", "scipy.integrate", "lqmanifolds.plotting"} & set(sys.modules)
assert lqm.optimizers.qrnpo.QRNPO is lqm.optimizers.QRNPO
from lqmanifolds import *
assert bounds is lqm.bounds
"""


def test_a_call_loads_only_what_it_needs():
    assert subprocess.run([sys.executable, "-c", LOADING]).returncode == 0
