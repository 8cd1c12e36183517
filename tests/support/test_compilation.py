import os
import subprocess
import sys

SCRIPT = """
import numpy as np
from mlgcp.support.compilation import kernel, subroutine

@subroutine
def total(values):
    result = 0.0
    for i in range(values.size):
        result += values[i]
    return result

@kernel()
def once(values):
    return total(values)

@kernel()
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
