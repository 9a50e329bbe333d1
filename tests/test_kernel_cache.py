"""Machine code is reused only where it is right, and other people's Numba code is left alone."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hetmacro import kernels

KERNELS = Path(kernels.__file__).parent
INNER = """
from hetmacro.kernels import inline
@inline
def rate():
    return {}
"""
OUTER = """
from hetmacro.kernels import kernel
from hetmacro.kernels.inner import rate
@kernel
def interest(wealth):
    return rate() * wealth
"""
FULL_DISK = """
from numba.core.caching import IndexDataCacheFile
def fail(*arguments):
    raise OSError(28, "No space left on device")
IndexDataCacheFile._save_data = fail
"""


@pytest.fixture
def folder(tmp_path):
    """The kernels of a package that has just two, one of which calls the other."""
    folder = tmp_path / "hetmacro" / "kernels"
    folder.mkdir(parents=True)
    (folder.parent / "__init__.py").touch()
    shutil.copy(KERNELS.parent / "version.py", folder.parent)
    for name in ("__init__.py", "cache.py"):
        shutil.copy(KERNELS / name, folder)
    (folder / "inner.py").write_text(INNER.format(2))
    (folder / "outer.py").write_text(OUTER)
    return folder


def run(folder, before="", **variables):
    """Return the interest on 10 in a new process, and whether that had to compile."""
    code = f"{before}\nfrom hetmacro.kernels.outer import interest\nprint(interest(10))"
    inherited = {name: x for name, x in os.environ.items() if not name.startswith("NUMBA")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=folder.parents[1],
        env=inherited | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return int(done.stdout), "compiling" in done.stderr


def test_a_change_in_another_file_replaces_the_machine_code(folder):
    assert run(folder) == (20, True)
    assert run(folder) == (20, False)
    (folder / "inner.py").write_text(INNER.format(3))
    assert run(folder) == (30, True)
    assert len(list(folder.rglob("outer.*.nbc"))) == 1


def test_each_processor_has_files_of_its_own(folder):
    assert run(folder) == (20, True)
    assert run(folder, NUMBA_CPU_NAME="generic") == (20, True)
    assert len(list(folder.rglob("outer.*.nbi"))) == 2
    assert run(folder) == (20, False)


def test_a_full_disk_neither_stops_a_solve_nor_revives_old_code(folder):
    run(folder)
    (folder / "inner.py").write_text(INNER.format(3))
    assert run(folder, FULL_DISK) == (30, True)
    assert run(folder) == (30, True)


def test_a_damaged_cache_is_written_again(folder):
    run(folder)
    for file in folder.rglob("*.nb[ic]"):
        file.write_bytes(file.read_bytes()[:30])
    assert run(folder) == (20, True)
    assert run(folder) == (20, False)


def test_kernels_take_nothing_from_files_that_the_cache_does_not_watch():
    """They take only names of types, and `plain` for a wrapper that is not compiled."""
    for file in set(KERNELS.glob("*.py")) - {KERNELS / "cache.py"}:
        source = re.sub(
            r"from hetmacro.arrays import Array(, Numbers|, plain)?\n", "", file.read_text("utf-8")
        )
        assert source.count("from hetmacro") == source.count("from hetmacro.kernels"), file


def test_other_peoples_numba_code_compiles_in_silence():
    code = """
import hetmacro, numba
@numba.experimental.jitclass([("wealth", numba.float64)])
class Saver:
    def __init__(self, wealth):
        self.wealth = wealth
assert Saver(2.0).wealth == 2
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
