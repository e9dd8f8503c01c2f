"""The exact bootstrap from Parquet on a local Dask cluster."""

import tempfile
from functools import partial
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import csem
from benchmarks.measure import Row, paired, shown

ROWS_PER_FILE, N_FILES = 250_000, 80


def write_parts(folder):
    items = csem.datasets.simulate_items(40, rng=1)
    for i in range(N_FILES):
        part = csem.datasets.simulate_irt(ROWS_PER_FILE, items, rng=i).astype(np.int8)
        part.to_parquet(folder / f"part.{i:02}.parquet")
    return sorted(map(str, folder.iterdir()))


def job(read, paths):
    return csem.csem_gt(read(paths), bootstrap="exact").by_score


def peak_mib():
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def cluster_of(n_workers):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}):
        return LocalCluster(n_workers=n_workers, **options)


def job_on(cluster, paths):
    with Client(cluster):
        job(dd.read_parquet, paths)


def run():
    with tempfile.TemporaryDirectory() as folder, cluster_of(1) as one, cluster_of(2) as two:
        paths = write_parts(Path(folder))
        few = paths[:16]
        small, overhead = paired(partial(job_on, two, few), partial(job, pd.read_parquet, few), 3)
        job_on(one, few)
        large, ratio = paired(*(partial(job_on, c, paths) for c in (two, one)), 3, warm_up=False)
        with Client(two) as client:
            peak = max(client.run(peak_mib).values())
    size = f"{ROWS_PER_FILE * N_FILES:,} × 40"
    yield Row(f"{size}, two workers against one", shown(large), 1 / ratio, "× faster", 1.7)
    yield Row(f"{size}, two workers", "largest worker", peak, "MiB", at_most=1536)
    name = f"{len(few) * ROWS_PER_FILE:,} × 40, two workers against NumPy in memory"
    yield Row(name, shown(small), overhead, "× as long")
