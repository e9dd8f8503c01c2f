"""The real CuPy wheel on a simulated device: `pytest -p simulated_cuda`, or import it before CuPy.

CuPy's Python, its Cython and the CUDA kernels that it generates all run. g++ compiles the kernels,
and one CPU thread runs their grids. The CUDA runtime, cuBLAS, Thrust's sort and cuRAND are
replaced. NVRTC, CUB and streams are absent, and nothing here tells of speed.

It needs x86-64 Linux, g++ with gold, and cupy-cuda12x 14.3, whose internals it hooks. `stats`
counts launches, copies to the host ("d2h", each a wait on a GPU) and uploads ("h2d", "h2d_bytes").
"""

import os

from simulated_cuda import device, libraries, trampolines
from simulated_cuda.device import stats

__all__ = ["stats"]

os.environ["CUPY_ACCELERATORS"] = ""
trampolines.install(device.HOOKS)
libraries.install()
