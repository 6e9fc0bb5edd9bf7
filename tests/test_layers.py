"""Each package imports only from those before it, and none reaches for another's private names."""

import ast
import graphlib
from pathlib import Path

import pytest

import ivqnlp
from ivqnlp._support.sources import dependencies

LAYERS = [
    *("_version", "errors", "_support", "splines", "model", "fitting", "physics", "program", "feasibility"),
    *("solvers", "planning", "simulation", "backtesting", "compiling", "kernels", "export", "io"),
    *("studies", "plotting", "cli", "__main__"),
]
# A result can draw or tabulate itself. These methods import what does that only when they are called.
MAY_IMPORT_LATER_LAYERS = {"plot", "to_frame"}
# Of named tuples, Numba and NumPy.
FOREIGN_PRIVATE_NAMES = {
    "_replace",
    "_fields",
    "_asdict",
    "_make",
    "_cache",
    "_rebuild",
    "_get_module_for_linking",
    "_reduce",
}
# The base class of the model lends this to its subclasses.
INHERITED = {"_store"}

ROOT = Path(ivqnlp.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def layer(module):
    return module.split(".")[1]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def imports(node):
    """Each module of ours that is imported, with the name that is taken from it, if any."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import):
            assert not any(alias.name.startswith("ivqnlp") for alias in child.names)
        elif isinstance(child, ast.ImportFrom) and (child.level or child.module.startswith("ivqnlp")):
            assert not child.level
            for alias in child.names:
                whole = f"{child.module}.{alias.name}"
                yield (whole, "") if whole in TREES else (child.module, alias.name)
        elif getattr(child, "name", None) not in MAY_IMPORT_LATER_LAYERS:
            yield from imports(child)


def defined_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.keyword):
            yield node.name if isinstance(node, ast.FunctionDef) else node.arg
        elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            yield node.target.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr


def test_imports_point_only_to_earlier_layers():
    upward = [
        (module, imported)
        for module, tree in TREES.items()
        for imported, _ in imports(tree)
        if LAYERS.index(layer(imported)) > LAYERS.index(layer(module))
    ]
    assert upward == []


def test_no_modules_import_each_other_in_a_cycle():
    graph = {module: {imported for imported, _ in imports(tree)} for module, tree in TREES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(TREES)


def test_no_private_name_is_imported():
    assert [
        (module, name) for module, tree in TREES.items() for _, name in imports(tree) if is_private(name)
    ] == []


@pytest.mark.parametrize("package", LAYERS)
def test_private_attributes_are_used_only_in_their_own_package(package):
    trees = {module: tree for module, tree in TREES.items() if layer(module) == package}
    # Its whole job is to work on the insides of Numba.
    trees = {module: tree for module, tree in trees.items() if "._support.compiler." not in module}
    own = (
        {name for tree in trees.values() for name in defined_names(tree)} | FOREIGN_PRIVATE_NAMES | INHERITED
    )
    borrowed = [
        (module, node.attr)
        for module, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in own
        if getattr(node.value, "id", None) != "self"
    ]
    assert borrowed == []


def test_the_kernel_cache_sees_every_import():
    for module, tree in TREES.items():
        assert {imported for imported, _ in imports(tree)} <= set(
            dependencies(module.removesuffix(".__init__"))
        )
