"""The kernel cache, tried on a copy of the package in processes of their own."""

import importlib
import os
import pkgutil
import shutil
import subprocess
import sys

import pytest
from numba.core.dispatcher import Dispatcher

import rotorwatch
from rotorwatch.models.angles import wrap
from tests.support import ROOT

PROBE = """
from rotorwatch._base.compiled import compile_listeners
from rotorwatch._base.compiled import kernel
from rotorwatch.models.blocks import clip

compile_listeners.append(lambda: print("compiled", end=" "))

@kernel
def probe(value):
    return clip(value, 0.0, 1.0)

print(probe(5.0))
"""


@pytest.fixture
def install(tmp_path):
    package = tmp_path / "site" / "rotorwatch"
    shutil.copytree(ROOT / "src" / "rotorwatch", package, ignore=shutil.ignore_patterns("*.pyc"))
    (package / "estimation" / "probe.py").write_text(PROBE)
    return package


def run(package, cache):
    settings = {"PYTHONPATH": package.parent, "ROTORWATCH_CACHE": cache}
    command = [sys.executable, "-B", "-m", "rotorwatch.estimation.probe"]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_the_cache_is_outside_the_install_and_never_stale(install, tmp_path):
    cache, files = tmp_path / "cache", set(install.rglob("*"))
    assert [run(install, cache), run(install, cache)] == ["compiled 1.0", "1.0"]
    assert set(install.rglob("*")) == files

    blocks = install / "models" / "blocks.py"
    stamp = blocks.stat()
    blocks.write_bytes(blocks.read_bytes().replace(b"min(max(value, low)", b"max(max(value, low)"))
    os.utime(blocks, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert run(install, cache) == "compiled 5.0"

    for stored in cache.rglob("*.nbc"):
        stored.write_bytes(b"damaged")
    assert run(install, cache) == "compiled 5.0"


def test_a_zeroed_block_anywhere_in_a_cached_kernel_costs_only_a_compilation(install, tmp_path):
    assert run(install, tmp_path / "cache") == "compiled 1.0"
    [stored] = (tmp_path / "cache").rglob("*.nbc")
    for start in (0, 1024, stored.stat().st_size - 4096):
        with stored.open("r+b") as file:
            file.seek(start)
            file.write(bytes(4096))
        assert run(install, tmp_path / "cache") == "compiled 1.0"
    assert run(install, tmp_path / "cache") == "1.0"


def test_without_an_internal_of_numba_it_compiles_plainly(install, tmp_path):
    lacking = "from numba.core.compiler import CompileResult\ndel CompileResult._rebuild\n"
    (install / "estimation" / "probe.py").write_text(lacking + PROBE)
    assert run(install, tmp_path / "cache") == "1.0"
    assert not list(tmp_path.rglob("*.nbc"))


def test_the_cache_follows_imports_into_other_folders_and_no_further(install, tmp_path):
    (install / "network" / "level.py").write_text("TOP = 1.0\n")
    probe = "from rotorwatch.network import (\n    level,\n)" + PROBE.replace("1.0", "level.TOP")
    (install / "estimation" / "probe.py").write_text(probe)
    assert run(install, tmp_path) == "compiled 1.0"
    (install / "estimation" / "unrelated.py").write_text("TOP = 3.0\n")
    assert run(install, tmp_path) == "1.0"
    (install / "network" / "level.py").write_text("TOP = 2.00\n")
    assert run(install, tmp_path) == "compiled 2.0"


def test_an_equation_called_from_python_raises():
    with pytest.raises(TypeError, match=r"wrap is private.*rotorwatch\.Model"):
        wrap(7.0)


def test_no_function_that_lacks_an_entry_for_python_can_be_called():
    modules = pkgutil.walk_packages(rotorwatch.__path__, "rotorwatch.")
    names = [module.name for module in modules if not module.name.endswith("__main__")]
    found = [value for name in names for value in vars(importlib.import_module(name)).values()]
    compiled = {value for value in found if isinstance(value, Dispatcher)}
    internal = [value for value in compiled if value.targetoptions.get("no_cpython_wrapper")]
    assert len(internal) > 100
    for function in internal:
        with pytest.raises(TypeError, match="only compiled code"):
            function(*[1.0] * function.py_func.__code__.co_argcount)


def test_a_switched_off_compiler_is_named_in_one_line(tmp_path):
    command = [sys.executable, "-m", "rotorwatch", "demo", "--out", tmp_path]
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=settings, capture_output=True, text=True)
    assert done.returncode == 2
    assert len(done.stderr.splitlines()) == 1
    assert "NUMBA_DISABLE_JIT" in done.stderr


def test_it_runs_with_nowhere_to_keep_a_cache(install, tmp_path):
    (tmp_path / "file").touch()
    assert run(install, tmp_path / "file" / "cache") == "compiled 1.0"
