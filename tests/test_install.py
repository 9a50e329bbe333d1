"""The package as users get it: a wheel or a git URL, with no extras, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hetmacro as hm

ROOT = Path(__file__).parents[1]
pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="uses POSIX modes")]
LOG_UTILITY = """
import hetmacro as hm
print(hm.LifeCycleConsumer(ages=2, discount=1).solve(r=0).consumption(3, age=0))
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def without_privilege():
    """Return the prefix of a command that must respect read-only folders, as root does not."""
    if os.geteuid():
        return []
    if not shutil.which("setpriv"):
        pytest.skip("root ignores read-only folders, and setpriv is not there to drop that right")
    return ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_read_only_install_runs_the_benchmark(source, tmp_path):
    copy, venv, home, prefix = (
        *(tmp_path / x for x in ("copy", "venv", "home")),
        without_privilege(),
    )
    shutil.copytree(
        ROOT / "hetmacro", copy / "hetmacro", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    run(sys.executable, "-m", "venv", venv)
    pip = venv / "bin" / "pip"
    if source == "wheel":
        run(pip, "wheel", "--no-deps", "-w", tmp_path, copy)
        (target,) = tmp_path.glob("*.whl")
    else:
        git = "git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org"
        for command in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
            run(*git, *command)
        target = f"git+{copy.as_uri()}"
    run(pip, "install", "--no-compile", target)
    shutil.rmtree(copy)
    (package,) = venv.glob("lib/*/site-packages/hetmacro")
    assert (package / "py.typed").exists()

    home.mkdir()
    locked = [package, *[home] * (source == "git")]  # with no folder for a cache, too
    inherited = {
        k: x for k, x in os.environ.items() if not k.startswith(("PYTHON", "NUMBA", "XDG"))
    }
    options = {"cwd": home, "env": inherited | {"HOME": str(home)}}
    run("chmod", "-R", "a-w", *locked)
    try:
        command = *prefix, venv / "bin" / "hetmacro"
        assert run(*command, "--version", **options).stdout.split() == ["hetmacro", hm.__version__]
        done = run(
            *command, "replicate", "krusell-smith", "--only", "benchmark", "--json", **options
        )
        assert float(
            run(*prefix, venv / "bin" / "python", "-c", LOG_UTILITY, **options).stdout
        ) == pytest.approx(2)
    finally:
        run("chmod", "-R", "u+w", *locked)
    assert "compiling" in done.stderr
    slopes = [
        x["value"] for key, x in json.loads(done.stdout)["figures"].items() if key.endswith("slope")
    ]
    assert slopes == pytest.approx([0.9635] * 2, abs=0.003)
    assert not list(package.rglob("*.nbi"))
    assert bool(list(home.rglob("*.nbi"))) == (source == "wheel")
    shutil.rmtree(venv)
