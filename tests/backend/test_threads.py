import subprocess
import sys
import textwrap
import threading
from concurrent.futures import Future

import numpy as np
import pandas as pd
import pytest
from support import BOOTSTRAPS, binary, likert, needs_posix
from threadpoolctl import threadpool_info, threadpool_limits

import csem
from csem._backend import block_slices, shared_length, threads
from csem._maths.variances import deviations


def blas_threads():
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}


@pytest.mark.parametrize("bootstrap", ["item", "person", "exact"])
@pytest.mark.parametrize("alone", [True, False])
def test_results_do_not_depend_on_the_number_of_threads(bootstrap, alone, monkeypatch):
    """Beside a user's threads BLAS keeps its own, and may then add in another order."""
    monkeypatch.setattr(threads, "_alone", lambda: alone)
    x, tables = likert(6000, 40), []
    for n_threads in (1, 2, 3):
        with threadpool_limits(n_threads):
            fit = csem.csem_gt(x, bootstrap=bootstrap, n_resamples=200, rng=1)
            tables.append(pd.concat([fit.estimates, fit.by_score]))
            assert blas_threads() == {n_threads}
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0], check_exact=alone, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.Philox])
@pytest.mark.parametrize("name", [*BOOTSTRAPS, "early stop"])
def test_resamples_and_the_generator_end_alike_on_any_number_of_threads(name, bits, monkeypatch):
    def early_stop(put, **options):
        test = csem.martin_lof(binary(200, 6, seed=2), [1, 2] * 3, stop_after=3, **options)
        assert test.stopped_early
        return test.null_statistics

    monkeypatch.setattr(threads, "_alone", lambda: True)
    monkeypatch.setattr("csem._backend.draws._LEAST_STRETCH", 1)
    run, found = BOOTSTRAPS.get(name, early_stop), []
    for n_threads in (1, 3):
        rng = np.random.Generator(bits(1))
        with threadpool_limits(n_threads):
            numbers = run(np.asarray, n_resamples=90, rng=rng, batch=7)
        found.append((np.asarray(numbers), rng.integers(0, 9, 20)))
    np.testing.assert_equal(*found)


def ends_after_ctrl_c(helpers_work):
    """Whether a helper's task ends after the caller's was interrupted, which it is told of."""
    begun, interrupted, ended = (threading.Event() for _ in range(3))
    caller = threading.current_thread()

    def task(_):
        if threading.current_thread() is caller:
            begun.wait(30)
            raise KeyboardInterrupt
        begun.set()
        try:
            helpers_work(interrupted)
        finally:
            ended.set()

    with threadpool_limits(2), pytest.raises(KeyboardInterrupt):
        threads.in_threads(task, [0, 1], 2)
    interrupted.set()
    return ended.wait(30)


def test_a_thread_that_waits_for_a_failed_one_gives_up():
    assert ends_after_ctrl_c(lambda _: threads.awaited(Future()))


@pytest.mark.parametrize("n_rows", [1001, 3999, 15_999, 16_000, 100_000, 10**7 + 1])
def test_long_blocks_divide_among_the_threads(n_rows):
    length = shared_length(n_rows, 1000, 4000)
    n_blocks = len(block_slices(n_rows, length))
    assert 500 < length <= 4000
    assert n_blocks in (2, 4, 8) or n_blocks % 16 == 0


def test_blocks_run_side_by_side_and_an_error_reaches_the_caller():
    both = threading.Barrier(2, timeout=30)

    def task(i):
        both.wait()
        return 1 / i

    with threadpool_limits(2):
        assert threads.in_threads(task, [1, 2], 2) == [1, 0.5]
        with pytest.raises(ZeroDivisionError):
            threads.in_threads(task, [1, 0], 2)


def test_ctrl_c_ends_the_task_of_a_helper_at_its_next_kernel():
    done = threading.Event()

    def work(interrupted):
        interrupted.wait(30)
        deviations(likert())
        done.set()

    assert ends_after_ctrl_c(work)
    assert not done.is_set()
    assert len(threads.in_threads(deviations, [likert()] * 4, 4)) == 4


def in_a_fresh_process(code):
    start = "import os, threading, numpy as np, threadpoolctl, csem\n"
    start += "count = lambda: max(b['num_threads'] for b in threadpoolctl.threadpool_info())\n"
    start += "threadpoolctl.threadpool_limits(2)\n"
    command = [sys.executable, "-W", "ignore", "-c", start + textwrap.dedent(code)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert not done.stderr
    return done.stdout.split()


def test_a_dask_task_starts_no_threads():
    code = """
        import dask.array as da
        from csem._backend import parts, threads
        threadpoolctl.threadpool_limits(2)  # Dask has loaded SciPy's BLAS too.
        def task(_):
            used = threads.in_threads(lambda _: threading.get_ident(), range(9999), 9999)
            return set(used) == {threading.get_ident()}, count()
        for _ in range(2):  # The second time, Dask's own threads are there already.
            for found in parts.parts_of(da.from_array(np.ones((4, 2)), 2)).map(task).collect():
                print(*found)
    """
    assert in_a_fresh_process(code) == ["True", "1"] * 4


@needs_posix
def test_blas_is_held_only_while_no_thread_of_the_users_could_notice():
    code = """
        from csem._backend import single_blas
        with single_blas():
            print(count(), flush=True)
            if not (child := os.fork()):
                print(count(), flush=True)
                os._exit(0)
            os.waitpid(child, 0)
        inside, done = threading.Event(), threading.Event()
        def analysis():
            with single_blas():
                inside.set()
                done.wait()
        (worker := threading.Thread(target=analysis)).start()
        inside.wait()
        with threadpoolctl.threadpool_limits(1):
            done.set()
            worker.join()
            print(count())
        print(count())
    """
    assert in_a_fresh_process(code) == ["1", "2", "1", "2"]


def test_an_analysis_runs_in_a_thread_that_outlives_the_main_one():
    code = """
        def analysis():
            threading.main_thread().join()
            x = np.random.default_rng(1).integers(1, 5, (20_000, 20))
            print(len(csem.csem_gt(x, bootstrap="item", rng=1).estimates))
        threading.Thread(target=analysis).start()
    """
    assert in_a_fresh_process(code) == ["20000"]
