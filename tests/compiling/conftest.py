import os
import subprocess
import sys

import pytest

INNER = """
from streamclean.kernels.jit import kernel
from toy.numbers import GAIN

@kernel
def scaled(x):
    return GAIN * x
"""
OUTER = """
from streamclean.kernels.jit import kernel
from toy.inner import (
    scaled,
)

@kernel
def total(values):
    result = 0.0
    for k in range(len(values)):
        result += scaled(values[k])
    return result

@kernel
def count(values):
    return len(values)
"""


@pytest.fixture
def toy(tmp_path):
    """A package of small kernels. Calling the fixture runs code on it in a new process."""
    package = tmp_path / "toy"
    package.mkdir()
    texts = {"__init__": "", "numbers": "GAIN = 2.0\n", "inner": INNER, "outer": OUTER}
    for name, text in texts.items():
        (package / f"{name}.py").write_text(text)

    def run(code):
        """Gives what it printed, and whether it said that it compiles."""
        start = "import numpy as np\nfrom toy.outer import count, total\n"
        changes = {"NUMBA_CACHE_DIR": str(run.cache), "PYTHONDONTWRITEBYTECODE": "1"}
        result = subprocess.run(
            [sys.executable, "-c", start + code],
            cwd=tmp_path,
            env=os.environ | changes,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stderr
        return result.stdout.strip(), "Compiling" in result.stderr

    run.package, run.cache = package, tmp_path / "cache"
    return run
