import gc
import os
import subprocess
import sys

import numpy as np
import pytest

from mlgcp.support import compilation

SCRIPT = """
import numpy as np
from mlgcp.support.compilation import kernel, part

@part()
def total(values):
    result = 0.0
    for i in range(values.size):
        result += values[i]
    return result

lean, usual = kernel(allocates=False), kernel()

@lean
def once(values):
    return total(values)

@usual
def twice(values):
    return total(values) + total(values.copy())

values = np.random.default_rng(0).normal(size=999)
print(once(values).hex(), twice(values).hex(), sum(once.stats.cache_hits.values()))
"""


def test_cached_kernels_give_the_bits_of_the_first_run(tmp_path):
    (script := tmp_path / "kernels.py").write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.check_output([sys.executable, script], env=environment, text=True).split()
        for _ in range(2)
    )
    assert first[:2] == second[:2]
    assert (first[2], second[2]) == ("0", "1")


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_collector_as_it_was(collecting, monkeypatch, tmp_path):
    monkeypatch.setattr(compilation.numba.config, "CACHE_DIR", str(tmp_path))

    def first(values):
        return values[0]

    first.__module__ = compilation.__name__
    (gc.enable if collecting else gc.disable)()
    try:
        assert compilation.kernel(allocates=False)(first)(np.ones(1)) == 1
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
