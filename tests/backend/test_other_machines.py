import io
import subprocess
import sys

import jax
import numpy as np
import openpyxl
import pytest
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from support import binary, likert

import csem
from csem._backend import memory


@pytest.mark.parametrize("bootstrap", ["item", "person"])
@pytest.mark.slow
def test_one_jax_key_gives_one_result_on_any_backend_and_batch(bootstrap):
    x = likert(400, 6)
    a, b, other = (
        csem.csem_gt(
            data, bootstrap=bootstrap, n_resamples=60, batch=batch, rng=jax.random.key(seed)
        )
        for data, batch, seed in ((x, None, 1), (jax.numpy.asarray(x), 20, 1), (x, None, 2))
    )
    a, b, other = (np.asarray(f.arrays["sampling_var_boot_relative_full"]) for f in (a, b, other))
    np.testing.assert_allclose(a, b, atol=1e-3 * np.nanmax(a))
    assert not np.allclose(a, other)


def test_a_keys_draws_are_a_bootstrap():
    got = csem.csem_gt(likert(), bootstrap="item", n_resamples=20_000, rng=jax.random.key(1))
    want = csem.csem_gt(likert(), bootstrap="exact")
    np.testing.assert_allclose(
        got.arrays["se_boot_absolute"], want.arrays["se_boot_absolute"], rtol=0.03
    )
    assert csem.datasets.simulate_binary(rng=jax.random.key(1)).shape == (1000, 40)


def test_the_flag_for_draws_on_the_device(cli):
    np.save("x.npy", binary(40, 4))
    command = ["reliability", "x.npy", "--seed", 1, "--n-resamples", 20, "--json", "--device-rng"]
    assert cli(*command)[0] == 2
    assert '"seed": 1' in cli(*command, "--backend", "jax")[1]


@pytest.mark.slow
@pytest.mark.parametrize("n_devices", [1, 4])
def test_calls_work_under_set_mesh(n_devices):
    mesh, x = Mesh(jax.devices()[:n_devices], ("p",)), likert().astype(np.float32)
    sharded = jax.device_put(x, NamedSharding(mesh, PartitionSpec("p")))
    for context in (mesh, None):
        with jax.set_mesh(context):
            for data in (sharded, jax.numpy.asarray(x)):
                got = csem.csem_gt(data, bootstrap="item", rng=1).estimates.csem_absolute
                np.testing.assert_allclose(got, csem.csem_gt(x).estimates.csem_absolute, atol=1e-5)


@pytest.mark.slow
def test_a_first_call_on_jax_compiles_few_programs():
    code = """
import csem, jax
x, events = jax.numpy.asarray(csem.datasets.simulate_likert(3000, 40, rng=1).to_numpy("f")), []
jax.monitoring.register_event_duration_secs_listener(lambda name, *a, **k: events.append(name))
csem.csem_gt(x, bootstrap="item", rng=1).estimates
print(sum("backend_compile" in name for name in events))"""
    assert 0 < int(subprocess.check_output([sys.executable, "-c", code])) <= 20


def test_a_tensor_that_requires_grad():
    torch = pytest.importorskip("torch")
    x = torch.tensor(likert(), requires_grad=True)
    np.testing.assert_allclose(
        csem.csem_gt(x).estimates.csem_absolute, csem.csem_gt(likert()).estimates.csem_absolute
    )


def test_printing_on_a_cp1252_console(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    print(csem.csem_gt(likert(), cutpoint=3))
    assert b"Phi(lambda)" in console.buffer.getvalue()


def test_a_cgroups_limit_counts(tmp_path, monkeypatch):
    (tmp_path / "job" / "step").mkdir(parents=True)
    files = {"memory.max": "5000", "memory.current": "3000", "memory.stat": "inactive_file 500"}
    for name, text in (files | {"step/memory.max": "max", "membership": "0::/job/step"}).items():
        (tmp_path / "job" / name).write_text(text)
    monkeypatch.setattr(memory, "_CGROUP", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "job" / "membership")
    assert memory.host_memory() == 2500


@pytest.mark.skipif(sys.platform != "linux", reason="macOS does not enforce this limit")
def test_a_ulimit_counts():
    code = "import resource; from csem._backend.memory import host_memory\n"
    code += "resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)); print(host_memory())"
    assert 0 < int(subprocess.check_output([sys.executable, "-c", code])) < 2**31


def test_unfinished_parquet_files_are_no_data(cli):
    for name in ("parts/0.parquet", "parts/_temporary/0/1.parquet"):
        csem.write_table(csem.datasets.simulate_likert(50, 5, rng=1), name)
    assert '"n_persons": 50' in cli("gt", "parts", "--json")[1]


def test_a_formatted_blank_far_down_is_no_size(tmp_path):
    book = openpyxl.Workbook()
    for row in [list("abcde"), *likert(9, 5).tolist()]:
        book.active.append(row)
    book.active["ZZ1000000"].number_format = "0.00"
    book.save(tmp_path / "t.xlsx")
    np.testing.assert_array_equal(csem.read_responses(tmp_path / "t.xlsx"), likert(9, 5))


@pytest.mark.slow
def test_a_cluster_shows_progress(capsys):
    import dask.array as da
    from distributed import Client

    with Client(processes=False, n_workers=1, dashboard_address=None):
        csem.csem_gt(da.from_array(likert(), (30, 12)), progress=True)
    assert "Chunks" in capsys.readouterr().err
