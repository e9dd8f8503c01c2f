"""What every public call shares: its options, its errors, its doubts and their remedies."""

from csem._calls.doubts import Doubt, Gravity, doubt, gathering, hand_in, in_order
from csem._calls.errors import (
    CsemWarning,
    DataError,
    UnavailableError,
    counted,
    is_traced,
    listing,
    optional_import,
    quoted,
    raise_if_out_of_memory,
    untraceable,
    words_of,
)
from csem._calls.remedies import About, Elsewhere, Reader, Remedy, Words, personal, spelt
