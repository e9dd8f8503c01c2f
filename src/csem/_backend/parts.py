"""A per-person table in parts: one in memory, one per device for JAX, one per chunk for Dask.

Analyses map their block kernels over the parts and collect only small summaries, so the same
code serves all three.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import array_api_compat as compat
import numpy as np

from csem._backend.arrays import (
    Array,
    Device,
    Library,
    Place,
    is_array,
    is_jax,
    is_traced,
    namespace,
    to_host,
)
from csem._backend.blocks import join, progress_bar
from csem._backend.compiling import precise
from csem._backend.threads import one_core, single_blas
from csem._calls import DataError, doubt
from csem._stored import stored

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T", covariant=True)
R = TypeVar("R")


@dataclass(frozen=True)
class PlacedFrame:
    """A Dask DataFrame whose partitions go to a device as they are read, by `put(part, number)`."""

    frame: Any
    put: Callable[[Any, int], Any]

    @property
    def columns(self) -> pd.Index:
        return self.frame.columns

    def to_delayed(self) -> Sequence[Any]:
        parts: Parts[Any] = DaskParts(self.frame.to_delayed())
        return parts.map(self.put, parts.each(range(len(parts.items)))).items


def is_dask(data: object) -> bool:
    if isinstance(data, PlacedFrame):
        return True
    return "dask" in sys.modules and sys.modules["dask"].is_dask_collection(data)


def place_of_chunk(number: int, xp: Library, device: Device) -> Place:
    """Without a `device`, CuPy's chunks take the cards in turn. A cluster's worker has its own."""
    place = Place.chosen(xp, device)
    if device is not None or not compat.is_cupy_namespace(place.xp) or _is_on_worker():
        return place
    cuda = sys.modules["cupy"].cuda
    return replace(place, device=cuda.Device(number % cuda.runtime.getDeviceCount()))


def _is_on_worker() -> bool:
    with suppress(KeyError, ValueError):
        return bool(sys.modules["distributed"].get_worker())
    return False


def _run(function: Callable[..., Any], *items: Any) -> Any:
    with precise(*items), single_blas():
        return function(*items)


def _run_beside_others(function: Callable[..., Any], *items: Any) -> Any:
    with one_core():
        return _run(function, *items)


@stored
@dataclass(frozen=True)
class Parts(Generic[T]):
    """Parts that are in memory, on one device or on several."""

    items: Sequence[T]
    sharding: Any = None
    progress: bool = False

    lazy = False

    def each(self, values: Sequence[R]) -> Parts[R]:
        """One of `values` for each part, to pass to `map`."""
        return cast("Parts[R]", replace(self, items=cast("list[T]", list(values))))

    def map(self, function: Callable[..., R], *others: Parts[Any]) -> Parts[R]:
        """`function(part, *other parts)` for each part, left where it was computed."""
        rows = zip(self.items, *(other.items for other in others), strict=True)
        return self.each([_run(function, *row) for row in rows])

    def collect(self) -> list[T]:
        """The parts as a list. Only for small ones: this is where Dask computes."""
        return list(self.items)

    def split(self, vector: Array, sizes: Sequence[int]) -> Parts[Array]:
        """Cut a per-person vector where this table is cut."""
        if is_dask(vector):
            raise DataError(
                "A Dask vector goes only with Dask data. Call .compute() on the vector."
            )
        if len(sizes) > 1:
            vector = to_host(vector)
        return self.each([vector[a:b] for a, b in pairwise(accumulate(sizes, initial=0))])

    def join(self: Parts[Array], sizes: Sequence[int], like: Array) -> Array:
        """The parts of one per-person array, as one array laid out like the input."""
        if len(self.items) == 1:
            return self.items[0]
        if self.sharding is not None and len(set(sizes)) == 1:
            return _join_shards(self.items, self.sharding)
        if self.sharding is not None:
            doubt(
                "Dropping incomplete rows left the devices with unequal shares, so per-person "
                "results are gathered on one device. Drop those rows before sharding to avoid it."
            )
        with precise(self.items):
            device = self.items[0].device
            return namespace(like).concat([compat.to_device(x, device) for x in self.items])

    def join_frames(self: Parts[pd.DataFrame]) -> pd.DataFrame:
        """Parts that are DataFrames, as one."""
        import pandas as pd

        return self.items[0] if len(self.items) == 1 else pd.concat(self.items)


def _active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    client = getattr(sys.modules["dask"].base.get_scheduler(), "__self__", None)
    return client if isinstance(client, sys.modules["distributed"].Client) else None


class DaskParts(Parts[T]):
    """Parts that are tasks, run by whatever Dask scheduler is active."""

    lazy = True

    def map(self, function: Callable[..., R], *others: Parts[Any]) -> Parts[R]:
        from dask import delayed

        # As one opaque task, the tables bound to `function` are sent once and not for each part.
        shared = delayed([function], traverse=False)[0]
        rows = zip(self.items, *(other.items for other in others), strict=True)
        return self.each([delayed(_run_beside_others)(shared, *row) for row in rows])

    def collect(self) -> list[T]:
        import dask
        from tqdm.dask import TqdmCallback

        if self.progress and (client := _active_client()):
            # A callback hears nothing of a cluster's tasks.
            futures = client.compute(list(self.items))
            for _ in progress_bar(
                sys.modules["distributed"].as_completed(futures), "Chunks", len(futures)
            ):
                pass
            return client.gather(futures)
        bar = TqdmCallback(desc="Chunks", leave=False) if self.progress else nullcontext()
        with bar, single_blas():
            return list(dask.compute(*self.items))

    def split(self, vector: Array, sizes: Sequence[int]) -> Parts[Array]:
        if not is_dask(vector):
            return super().split(vector, sizes)
        # Chunks that are joined may be on different cards.
        vector = vector.map_blocks(to_host, meta=np.empty(0, vector.dtype))
        return self.each(list(vector.rechunk((tuple(sizes),)).to_delayed()))

    def join(self: Parts[Array], sizes: Sequence[int], like: Array) -> Array:
        import dask.array as da

        return da.concatenate(
            [
                da.from_delayed(item, (size, *like.shape[1:]), like.dtype, meta=like[:0, ...])
                for item, size in zip(self.items, sizes, strict=True)
            ]
        )

    def join_frames(self: Parts[pd.DataFrame]) -> pd.DataFrame:
        import dask.dataframe as dd

        # The columns' types are read off the first part.
        return dd.from_delayed(self.items, verify_meta=False)


def _join_shards(pieces: Sequence[Array], sharding: Any) -> Array:
    jax = sys.modules["jax"]
    rows = pieces[0].shape[0]
    shape = (rows * len(pieces), *pieces[0].shape[1:])
    by_person = jax.sharding.NamedSharding(sharding.mesh, jax.P(sharding.spec[0]))
    with precise(pieces):
        copies = [
            jax.device_put(pieces[(index[0].start or 0) // rows], device)
            for device, index in by_person.addressable_devices_indices_map(shape).items()
        ]
        return jax.make_array_from_single_device_arrays(shape, by_person, copies)


def _side_by_side(*chunks: Array) -> Array:
    """Dask's own `rechunk` would join them on the current card, whichever holds them."""
    place = Place.of(chunks[0])
    return join([place.asarray(chunk, chunks[0].dtype) for chunk in chunks], axis=1)


def parts_of(x: Array) -> Parts[Array]:
    """The row blocks of a two-dimensional array, wherever they are."""
    if compat.is_dask_array(x):
        first, *others = (DaskParts[Array](list(chunks)) for chunks in x.to_delayed().T)
        return first.map(_side_by_side, *others) if others else first
    if (
        not is_jax(x)
        or is_traced(x)
        or (isinstance(x.device, sys.modules["jax"].Device) and not hasattr(x.sharding, "mesh"))
    ):
        return Parts([x])
    shards = {shard.index[0].start or 0: shard.data for shard in x.addressable_shards}
    if not x.is_fully_addressable or any(s.shape[1] != x.shape[1] for s in shards.values()):
        raise DataError(
            "A sharded array must be split by persons only, over the devices of one process. "
            "Reshard it with PartitionSpec(axis_name, None)."
        )
    return Parts(
        [shards[start] for start in sorted(shards)], x.sharding if len(shards) > 1 else None
    )


def bring_home(value: object) -> object:
    """An array of any library, or parts anywhere, as they are stored: on the host."""
    if isinstance(value, Parts):
        return Parts(value.collect())
    return to_host(value) if is_array(value) and not isinstance(value, np.generic) else value
