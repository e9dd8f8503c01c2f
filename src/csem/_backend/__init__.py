"""All that differs between array libraries. Nothing outside this package asks for their names."""

from csem._backend.arrays import (
    BACKENDS,
    HOST,
    Array,
    BackendName,
    Device,
    Library,
    Place,
    SupportsArray,
    detached,
    epsilon,
    is_array,
    is_traced,
    load_backend,
    map_arrays,
    namespace,
    to_host,
)
from csem._backend.blocks import (
    block_length,
    block_lengths,
    block_slices,
    column_major,
    cross_product,
    is_gpu,
    join,
    map_blocks,
    map_rows,
    map_tables,
    map_tasks,
    progress_bar,
    require_memory,
    rows_of,
    steady,
    sum_blocks,
    sum_tasks,
)
from csem._backend.compiling import fold, kernel, on_own_device, precise, tuning
from csem._backend.draws import Draws, device_generator, draws_from, host_generator
from csem._backend.gradients import constant, quotient, sqrt, standing_for, table_range
from csem._backend.segments import (
    distinct_values,
    filled,
    intervals_of,
    looked_up,
    occurrences,
    present_range,
    present_sums,
    row_dots,
    row_sums,
    segment_sum,
)
from csem._backend.threads import in_threads, single_blas, stop_if_abandoned
