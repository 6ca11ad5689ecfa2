"""Rules about what imports what, checked on the syntax trees."""

import ast
from pathlib import Path

import lpann
import pytest

PACKAGE = Path(lpann.__file__).parent


def imports(source):
    """Each import as its module and the name taken from it, which is None for `import module`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from ((node.module, alias.name) for alias in node.names)


def uses_an_init(module, name):
    """Whether the import reaches the names of an `__init__` of lpann, and not just a submodule."""
    top, *inner = module.split(".")
    folder = PACKAGE.joinpath(*inner)
    if top != "lpann":
        return False
    # `import lpann.x` binds `lpann` too.
    return name is None or (
        folder.is_dir() and all(path.name.split(".")[0] != name for path in folder.iterdir())
    )


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("import lpann", True),
        ("from lpann import Index", True),
        ("def f():\n    from lpann._cli import main", True),
        ("from lpann import _native", False),
        ("from lpann._read import numerals", False),
        ("from lpann._index import Index", False),
    ],
)
def test_the_check_tells_a_name_from_a_submodule(source, expected):
    assert [uses_an_init(*each) for each in imports(source)] == [expected]


def test_modules_import_from_the_defining_module():
    """An `__init__` imports the modules below it, so importing from it makes a cycle."""
    for path in PACKAGE.rglob("*.py"):
        assert not [each for each in imports(path.read_bytes()) if uses_an_init(*each)], path


def test_an_init_defines_no_function_or_class():
    for path in PACKAGE.rglob("__init__.py"):
        nodes = ast.walk(ast.parse(path.read_bytes()))
        assert not any(isinstance(node, ast.FunctionDef | ast.ClassDef) for node in nodes), path
