"""A GPU computes NumPy's stream. JAX and PyTorch do that here on the CPU, as if it were one."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import BOOTSTRAPS, binary, likert, open_backend

import csem
from csem._backend import Place, draws, draws_from, pcg64, to_host
from csem._backend.arrays import namespace


@pytest.fixture(params=["numpy", "jax32", "torch", "cupy"])
def place(request, monkeypatch):
    monkeypatch.setattr(draws, "is_gpu", lambda place: place.xp is not np)
    with open_backend(request.param) as backend:
        yield Place.of(backend.array([0]))


def generators(waiting_half):
    """Two in one state. With `waiting_half`, it is not even a half of their last word."""
    pair = np.random.default_rng(5), np.random.default_rng(5)
    for rng in pair if waiting_half else ():
        rng.integers(0, 9), rng.random()
    return pair


@pytest.mark.parametrize("waiting_half", [False, True])
@pytest.mark.parametrize(("n", "size"), [(2, 1), (7, 35), (3 * 2**29, 9001), (2**31 - 1, 600)])
def test_integers_are_numpys_block_after_block(place, n, size, waiting_half):
    ours, numpys = generators(waiting_half)
    stream = pcg64.Integers(ours.bit_generator.state, place, n)
    for _ in range(3):
        np.testing.assert_array_equal(to_host(stream.draw((size,))), numpys.integers(0, n, size))
        assert stream.end_state() == numpys.bit_generator.state


@pytest.mark.parametrize("waiting_half", [False, True])
def test_uniforms_are_numpys_block_after_block(place, waiting_half):
    ours, numpys = generators(waiting_half)
    stream = pcg64.Uniforms(ours.bit_generator.state, place)
    for _ in range(3):
        np.testing.assert_array_equal(to_host(stream.draw((7, 701))), numpys.random((7, 701)))
        assert stream.end_state() == numpys.bit_generator.state


@pytest.mark.parametrize("waiting_half", [False, True])
@pytest.mark.parametrize(("n", "size"), [(2, 1), (7, 35), (3 * 2**29, 9001), (2**31 - 1, 600)])
@pytest.mark.parametrize("n_threads", [1, 5])
def test_threads_draw_stretches_of_numpys_integers(n, size, waiting_half, n_threads, monkeypatch):
    """No thread hears where it starts before all five have drawn, so four of them start early."""
    ours, numpys = generators(waiting_half)
    sizes, together = [size, 3 * size, 1, size, size + 1] * 2, threading.Barrier(n_threads)

    def awaited(start):
        together.wait(30)
        return start.result(30)

    monkeypatch.setattr(pcg64, "awaited", awaited)
    stretches = pcg64.IntegerStretches(ours.bit_generator.state, n, sizes)
    with ThreadPoolExecutor(n_threads) as pool:
        blocks = list(pool.map(stretches.draw, range(len(sizes))))
    assert list(map(len, blocks)) == sizes
    np.testing.assert_array_equal(np.concatenate(blocks), numpys.integers(0, n, sum(sizes)))
    assert stretches.end_state() == numpys.bit_generator.state


def test_a_jump_uses_every_digit_of_its_length(place):
    ours, numpys = generators(False)
    stream = pcg64.Uniforms(ours.bit_generator.state, place)
    stream._n_words = 0x1234_5678_9ABC_DEF0
    numpys.bit_generator.advance(stream._n_words)
    np.testing.assert_array_equal(to_host(stream.draw((7, 701))), numpys.random((7, 701)))


def test_a_generator_gives_blocks_where_they_are_used_and_ends_as_on_the_host(place):
    ours, numpys = generators(True)
    rng = draws_from(ours)
    blocks = [*rng.integers(place, [3, 3], 11), *rng.uniforms(place, [2, 2], 5)]
    assert all(namespace(block) is place.xp for block in blocks)
    wanted = [*numpys.integers(0, 11, (2, 3, 11)), *numpys.random((2, 2, 5))]
    for block, want in zip(blocks, wanted, strict=True):
        np.testing.assert_array_equal(to_host(block), want)
    assert ours.bit_generator.state == numpys.bit_generator.state


@pytest.mark.parametrize("place", ["torch", "cupy"], indirect=True)
@pytest.mark.parametrize("name", BOOTSTRAPS)
def test_every_bootstrap_is_numpys_and_leaves_its_generator_alike(place, name):
    ours, numpys = generators(True)
    got = BOOTSTRAPS[name](place.floats, n_resamples=30, rng=ours)
    want = BOOTSTRAPS[name](np.asarray, n_resamples=30, rng=numpys)
    np.testing.assert_allclose(got, want, rtol=1e-8, atol=1e-10)
    assert ours.bit_generator.state == numpys.bit_generator.state


class Mirrored(np.random.Generator):
    """Stands for a NumPy that has changed its stream."""

    def integers(self, low, high, size):
        return high - 1 - super().integers(low, high, size)


OTHER_STREAMS = {
    "Philox": lambda: np.random.Generator(np.random.Philox(1)),
    "PCG64DXSM": lambda: np.random.Generator(np.random.PCG64DXSM(1)),
    "changed": lambda: Mirrored(np.random.PCG64(1)),
}


@pytest.mark.parametrize("name", OTHER_STREAMS)
def test_another_stream_is_drawn_on_the_host(place, name):
    blocks = list(draws_from(OTHER_STREAMS[name]()).integers(place, [3, 3], 11))
    np.testing.assert_array_equal(np.vstack(blocks), OTHER_STREAMS[name]().integers(0, 11, (6, 11)))


def test_a_numpy_that_rejects_other_draws_is_noticed(monkeypatch):
    class NeverRejects(np.random.Generator):
        def integers(self, low, high, size):
            return super().integers(0, 2**32, size) * high >> 32

    check = pcg64.is_numpys_stream.__wrapped__
    assert check()
    monkeypatch.setattr(np.random, "Generator", NeverRejects)
    assert not check()


def test_an_early_stop_leaves_the_generator_as_on_numpy(place, monkeypatch):
    x, (ours, numpys) = binary(200, 6, seed=2).astype(f"f{place.itemsize}"), generators(True)
    test = csem.martin_lof(x, [1, 2] * 3, n_resamples=300, stop_after=3, rng=numpys)
    assert test.n_resamples < 60
    if place.xp is not np:  # A GPU draws all the replicates in its first block.
        monkeypatch.setattr("csem._backend.blocks._COMPILED_BYTES", 2**23)
    csem.martin_lof(place.floats(x), [1, 2] * 3, n_resamples=300, stop_after=3, rng=ours)
    assert ours.bit_generator.state == numpys.bit_generator.state


@pytest.mark.slow
def test_vmap_bootstrap_takes_index_sets_from_the_device(monkeypatch):
    jax = pytest.importorskip("jax")
    monkeypatch.setattr(draws, "is_gpu", lambda place: True)
    x = likert(11, 4)
    on_jax = jax.numpy.asarray(x, "float32")
    means = csem.autodiff.vmap_bootstrap(
        on_jax, jax.numpy.mean, bootstrap="person", n_resamples=6, batch=3, rng=1
    )
    want = x[np.random.default_rng(1).integers(0, 11, (6, 11))].mean(axis=(1, 2))
    np.testing.assert_allclose(means, want, rtol=1e-5)


@pytest.mark.parametrize("backend", ["jax64", "torch"], indirect=True)
def test_several_blocks_of_samples_are_fitted_at_once(backend, monkeypatch):
    x, options = binary(200, 4), {"n_resamples": 47, "rng": 1}
    want = csem.martin_lof(x, [1, 2] * 2, **options).null_statistics
    monkeypatch.setattr("csem.rasch._null._block_length", lambda *_: 10)
    monkeypatch.setattr("csem.rasch._null._blocks_per_fit", lambda *_: 3)
    got = csem.martin_lof(backend.array(x), [1, 2] * 2, **options).null_statistics
    backend.close(got, want, atol=1e-6)
