import ast
import dataclasses
import pickle
import subprocess
import sys
from importlib.util import resolve_name

import pytest

import lifemix

from .release import FIXTURES, public_api, readings, specimens
from .support import ROOT, assert_close

LAYERS = [
    "_core",
    "_likelihood",
    "distributions",
    "sampling",
    "order",
    "inference",
    "plot",
]


def test_the_public_names_and_signatures():
    assert public_api() == (FIXTURES / "api.txt").read_text().splitlines()


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("*.pickle")), ids=lambda path: path.stem
)
def test_pickles_of_every_release_still_work(path):
    for item, expected in pickle.loads(path.read_bytes()).values():
        assert_close(readings(item), expected, 1e-5)
        assert str(item)


def test_results_are_frozen_and_pickle():
    assert (FIXTURES / f"{lifemix.__version__}.pickle").exists()
    for item in specimens().values():
        expected = readings(item)
        assert readings(pickle.loads(pickle.dumps(item))) == expected
        if dataclasses.is_dataclass(item):
            assert repr(item) == str(item)
            with pytest.raises(dataclasses.FrozenInstanceError):
                setattr(item, dataclasses.fields(item)[0].name, None)


def test_public_names_have_examples():
    names = [
        getattr(module, name)
        for module in (lifemix, lifemix.plot)
        for name in module.__all__
    ]
    assert all("Examples\n" in item.__doc__ and ">>>" in item.__doc__ for item in names)


def test_imports_point_down_the_layers():
    for path in (ROOT / "lifemix").glob("*/*.py"):
        layer = path.parent.name
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                relative = "." * getattr(node, "level", 0) + (
                    getattr(node, "module", "") or ""
                )
                prefix = (
                    resolve_name(relative, f"lifemix.{layer}") + "." if relative else ""
                )
                for top, *rest in (
                    (prefix + alias.name).split(".") for alias in node.names
                ):
                    assert top != "lifemix" or LAYERS.index(rest[0]) <= LAYERS.index(
                        layer
                    ), path
                    assert top != "matplotlib" or layer == "plot", path
                    assert top != "scipy" or not any(
                        part.startswith("_") for part in rest
                    ), path


def test_importing_does_not_load_matplotlib():
    check = "import sys, lifemix; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
