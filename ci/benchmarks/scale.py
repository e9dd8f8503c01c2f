"""The exact bootstrap from Parquet on a local Dask cluster."""

import tempfile
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import csem
from benchmarks.measure import Row, shown, timed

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


def on_cluster(n_workers, *jobs):
    """The time of each job, and the largest peak memory of any worker."""
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=n_workers, **options) as cluster, Client(cluster) as client:
        job(dd.read_parquet, jobs[0][:4])
        times = [timed(lambda p=paths: job(dd.read_parquet, p), 1, warm_up=False) for paths in jobs]
        return *times, max(client.run(peak_mib).values())


def run():
    with tempfile.TemporaryDirectory() as folder:
        paths = write_parts(Path(folder))
        one, _ = on_cluster(1, paths)
        two, small, peak = on_cluster(2, paths, paths[:16])
        in_memory = timed(lambda: job(pd.read_parquet, paths[:16]), 1)
    size = f"{ROWS_PER_FILE * N_FILES:,} × 40"
    yield Row(
        f"{size}, two workers against one ({shown(one)})", shown(two), one / two, "× faster", 1.7
    )
    yield Row(f"{size}, two workers", "largest worker", peak, "MiB", at_most=1536)
    name = f"{16 * ROWS_PER_FILE:,} × 40, two workers against NumPy in memory ({shown(in_memory)})"
    yield Row(name, shown(small), small / in_memory, "× as long")
