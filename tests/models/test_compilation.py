import subprocess
import sys

import pytest

import skts
from skts.models import _compilation


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
def test_the_listed_signatures_are_those_that_the_models_use():
    y = skts.datasets.load_airline()[1]
    for model in (skts.SARIMA((1, 1, 1), outliers=True), skts.Theta(), skts.ETS(), skts.Croston()):
        future = model.fit(None, y).forecast(2, level=80)[[]]
        model.simulate(future, 3)
        model.predict(y[-2:].to_frame()[[]])
    for family in _compilation._KERNELS:
        for kernel, signature in _compilation._kernels(family):
            assert set(kernel.signatures) <= {signature}, kernel.__name__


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
