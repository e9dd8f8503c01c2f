import os
import platform
import subprocess
import sys

import pytest

# Page faults of twenty temporaries: before, inside and after the block.
PROBE = """
import resource, numpy as np
from csem._backend.heap import reusing_memory

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(20):
        np.ones(2**18)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)

faults()
with reusing_memory():
    with reusing_memory():
        np.ones(2**18)
    faults()
np.ones(2**14)
faults()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="The thresholds are glibc's.")
def test_a_dask_workers_thresholds_are_raised_inside_and_restored_after():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    output = subprocess.check_output([sys.executable, "-c", PROBE], env=environment)
    before, inside, after = map(int, output.split())
    assert 10 * inside < min(before, after)
