"""Kernels work whatever the state of numba's cache."""

import runpy
from pathlib import Path

import numba
import pytest

SOURCE = "from skts.core._jit import kernel\n\n@kernel()\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def load_kernel(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "doubling.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "doubling.py"), run_name="builtins")["double"]


def test_without_a_writable_folder(load_kernel, tmp_path, monkeypatch):
    # A file in a folder's place stops root too.
    (tmp_path / "__pycache__").touch()
    for variable in ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(variable, str(tmp_path / "__pycache__"))
    assert load_kernel()(2) == 4


def test_a_damaged_cache_is_replaced(load_kernel, tmp_path):
    load_kernel()(2)
    files = list(Path(tmp_path, "__pycache__").glob("*.nb?"))
    assert files
    for file in files:
        file.write_bytes(b"cut short")
    assert load_kernel()(2) == 4
    cached = load_kernel()
    assert cached(2) == 4
    assert cached.stats.cache_hits
