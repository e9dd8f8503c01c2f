"""All that differs between array libraries. Nothing outside this package asks for their names."""

from csem._backend.arrays import (
    BACKENDS,
    HOST,
    Array,
    Place,
    epsilon,
    is_array,
    is_traced,
    load_backend,
    namespace,
    to_host,
)
from csem._backend.blocks import (
    block_length,
    block_slices,
    column_major,
    join,
    map_blocks,
    progress_bar,
    require_memory,
)
from csem._backend.compiling import constant, fold, kernel, precise
from csem._backend.segments import row_sums, segment_sum

__all__ = [
    "BACKENDS",
    "HOST",
    "Array",
    "Place",
    "block_length",
    "block_slices",
    "column_major",
    "constant",
    "epsilon",
    "fold",
    "is_array",
    "is_traced",
    "join",
    "kernel",
    "load_backend",
    "map_blocks",
    "namespace",
    "precise",
    "progress_bar",
    "require_memory",
    "row_sums",
    "segment_sum",
    "to_host",
]
