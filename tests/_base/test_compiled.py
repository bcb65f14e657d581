"""The kernel cache, tried on a copy of the package in processes of their own."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

PROBE = """
from rotorwatch._base.compiled import compile_listeners, kernel
from rotorwatch.machine.blocks import clip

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
    (package / "filters" / "probe.py").write_text(PROBE)
    return package


def run(package, cache):
    settings = {"PYTHONPATH": package.parent, "ROTORWATCH_CACHE": cache}
    command = [sys.executable, "-B", "-m", "rotorwatch.filters.probe"]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_the_cache_is_outside_the_install_and_never_stale(install, tmp_path):
    cache, files = tmp_path / "cache", set(install.rglob("*"))
    assert [run(install, cache), run(install, cache)] == ["compiled 1.0", "1.0"]
    assert set(install.rglob("*")) == files

    blocks = install / "machine" / "blocks.py"
    stamp = blocks.stat()
    blocks.write_bytes(blocks.read_bytes().replace(b"min(max(value, low)", b"max(max(value, low)"))
    os.utime(blocks, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert run(install, cache) == "compiled 5.0"

    for stored in cache.rglob("*.nbc"):
        stored.write_bytes(b"damaged")
    assert run(install, cache) == "compiled 5.0"


def test_it_runs_with_nowhere_to_keep_a_cache(install, tmp_path):
    (tmp_path / "file").touch()
    assert run(install, tmp_path / "file" / "cache") == "compiled 1.0"
