import ast
import importlib
import subprocess
import sys
from pathlib import Path

import joblib
import pytest
from numba.extending import is_jitted

import skts
from skts.models import _compilation


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize("mmap_mode", [None, "r"])  # joblib's workers get read-only arrays
def test_the_listed_signatures_are_those_that_the_models_use(tmp_path, mmap_mode):
    y = skts.datasets.load_airline()[1]
    for model in (skts.SARIMA((1, 1, 1), outliers=True), skts.Theta(), skts.ETS(), skts.Croston()):
        path = tmp_path / type(model).__name__
        joblib.dump(model.fit(None, y), path)
        model = joblib.load(path, mmap_mode)
        future = model.forecast(2, level=80)[[]]
        model.simulate(future, 3)
        model.predict(y[-2:].to_frame()[[]])
    for family in _compilation._KERNELS:
        for kernel, signature in _compilation._kernels(family):
            assert set(kernel.signatures) <= {signature}, kernel.__name__


def kernels_that_python_calls():
    """The module and the name of each kernel that a plain module of skts imports."""
    for path in Path(skts.__file__).parent.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if path.stem.endswith("_kernel"):
            continue
        assert "@kernel" not in source and "@njit" not in source, f"{path} is no *_kernel.py"
        for node in ast.walk(ast.parse(source)) if "_kernel import" in source else ():
            if isinstance(node, ast.ImportFrom) and node.module.endswith("_kernel"):
                module = importlib.import_module(node.module)
                yield from (
                    (node.module, imported.name)
                    for imported in node.names
                    if is_jitted(getattr(module, imported.name))
                )


def test_skts_compile_leaves_no_kernel_out():
    kernels = sorted(set(kernels_that_python_calls()))
    assert ("skts.models.reduction._batch_kernel", "recurse_in_blocks") in kernels
    # In a new process, a kernel has a signature only if it was compiled or loaded there.
    code = f"""
from importlib import import_module
from skts.models._compilation import compile_all
compile_all()
print([pair for pair in {kernels} if not getattr(import_module(pair[0]), pair[1]).signatures])
"""
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert finished.stdout.strip() == "[]", finished.stderr


def test_another_process_fills_an_empty_cache(tmp_path, monkeypatch):
    code = """
import sys
from skts.models._compilation import Compilation, cache_folder, uncompiled
with Compilation(["Croston"]) as compilation:
    print(compilation.families, "pandas" in sys.modules)
    compilation.wait()
print(uncompiled(["Croston"]), Compilation(["Croston"]).families, cache_folder() == sys.argv[1])
import skts
from skts.models.croston._smoothing_kernel import smooth
skts.Croston().fit(None, [0, 2.0]).forecast(1)
print(len(smooth.stats.cache_hits), len(smooth.stats.cache_misses))
"""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "-c", code, str(tmp_path)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.splitlines() == ["['Croston'] False", "[] [] True", "1 0"]
