"""Building C++ into shared libraries, which are cached in the temporary folder."""

import functools
import hashlib
import os
import subprocess
import tempfile
import threading
from pathlib import Path

from cupy_backends.cuda.api import runtime

HERE = Path(__file__).resolve().parent
INCLUDE = HERE / "include"
_VERSION = hashlib.sha1((INCLUDE / "prelude.h").read_bytes()).hexdigest()[:8]
CACHE = Path(tempfile.gettempdir()) / f"simulated-cuda-{os.getuid()}-{_VERSION}"
_HEADERS = CACHE, INCLUDE, Path(runtime.__file__).parents[3] / "cupy/_core/include"
_FLAGS = ["-std=c++17", "-O1", "-fPIC", "-w", "-fpermissive", "-fno-strict-aliasing"]


def _compile(target, source, *arguments):
    """Other processes may want the same file, so it appears whole or not at all."""
    if not target.exists():
        CACHE.mkdir(exist_ok=True)
        part = target.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        command = ["g++", *_FLAGS, *(f"-I{folder}" for folder in _HEADERS), *arguments, "-o", part]
        done = subprocess.run(command, input=source, text=True, capture_output=True)
        if done.returncode:
            raise SystemError(f"The simulated device cannot compile this:\n{done.stderr[:2000]}")
        part.replace(target)
    return str(target)


def library(source, *flags):
    target = CACHE / f"{hashlib.sha1(source.encode()).hexdigest()}.so"
    return _compile(target, source, *flags, "-shared", "-pipe", "-fuse-ld=gold", "-xc++", "-")


@functools.cache
def precompile_prelude():
    _compile(CACHE / "prelude.h.gch", "", "-xc++-header", INCLUDE / "prelude.h")
