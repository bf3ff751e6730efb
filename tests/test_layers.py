"""Imports go one way, and old pickles are migrated as plain data."""

import io
import pickle
import re

import numpy as np
import pytest

from river_cca.estimators.pickling import FORMAT_VERSION, MIGRATIONS
from tests.support import ROOT, leaves

PACKAGE = ROOT / "river_cca"
LAYERS = ["common", "kernels", "streaming", "results", "learning", "solvers", "input", "estimators"]
# It reads Cython as well as Python, and finds imports inside functions too.
IMPORT = re.compile(
    r"^\s*(?:from (\S+) c?import (\([^)]*\)|.*)|c?import (river_cca\S*))", re.MULTILINE
)


def imports(folder):
    """Each file below the folder, with each dotted name that it takes from the package."""
    found = []
    for path in [PACKAGE / folder, *sorted((PACKAGE / folder).rglob("*"))]:
        if path.suffix in (".py", ".pyx", ".pxd"):
            for module, names, whole in IMPORT.findall(path.read_text(encoding="utf-8")):
                assert not module.startswith("."), f"{path} has a relative import"
                for name in [f"{module}.{name}" for name in re.findall(r"\w+", names)] or [whole]:
                    if name.startswith("river_cca"):
                        found.append((path.relative_to(PACKAGE).as_posix(), name))
    assert found
    return found


def within(*parts):
    return tuple(f"river_cca.{part}" for part in parts)


def test_every_folder_has_a_place():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders == {*LAYERS, "compat"}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    allowed = within(*LAYERS[: LAYERS.index(layer) + 1])
    if layer == "estimators":
        allowed += within("compat.version_")
    assert [entry for entry in imports(layer) if not entry[1].startswith(allowed)] == []


def test_input_knows_nothing_of_the_numerics():
    allowed = within("common", "kernels", "input")
    assert [entry for entry in imports("input") if not entry[1].startswith(allowed)] == []


@pytest.mark.parametrize("backend", ["twins", "compiled"])
def test_only_the_chooser_of_kernels_names_a_backend(backend):
    users = {path for path, name in imports("") if name.startswith(within(f"kernels.{backend}"))}
    assert {path for path in users if not path.startswith(f"kernels/{backend}/")} <= {
        "kernels/__init__.py"
    }


def test_only_pickles_and_outside_programs_need_compat():
    users = {path for path, name in imports("") if name.startswith(within("compat"))}
    outside = {path for path in users if not path.startswith("compat/")}
    assert outside == {"estimators/pickling.py", "extend.py"}


@pytest.mark.parametrize("version", MIGRATIONS)
def test_a_migration_runs_none_of_todays_solvers(version):
    allowed = within("common.arrays", "common.state.masked", f"compat.version_{version}")
    found = imports(f"compat/version_{version}.py")
    assert [entry for entry in found if not entry[1].startswith(allowed)] == []


class Raw:
    """Takes a model's place in a pickle, and keeps its state as it is."""

    def __setstate__(self, state):
        self.state = state


class RawUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        if module != "river_cca":
            return super().find_class(module, name)
        return (lambda _: Raw()) if name == "_blank" else Raw


@pytest.mark.parametrize("version", MIGRATIONS)
def test_migrations_give_plain_data(version):
    paths = sorted((ROOT / "tests" / "fixtures" / f"v{version}").glob("*.pickle"))
    assert paths
    plain = np.ndarray | np.generic | int | float | str | list | tuple | None
    for path in paths:
        state = RawUnpickler(io.BytesIO(path.read_bytes())).load().state
        for step in range(version, FORMAT_VERSION):
            state = MIGRATIONS[step](state)
        del state["attributes"]  # the user's own parameters, such as a scheduler
        assert [name for name, value in leaves(state) if not isinstance(value, plain)] == []


def test_only_the_tests_of_the_benchmarks_import_them():
    pattern = re.compile(r"^\s*(from|import) benchmarks", re.MULTILINE)
    users = [p for p in (ROOT / "tests").rglob("*.py") if pattern.search(p.read_text("utf-8"))]
    assert {path.parent.name for path in users} == {"benchmarks"}
