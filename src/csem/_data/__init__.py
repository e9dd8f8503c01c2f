"""From a table or an array to validated responses with their labels."""

from csem._data.checked import Responses, Rows
from csem._data.loading import NA_ACTIONS, NaAction, fewest_responses, load_responses
from csem._data.non_items import NOT_ITEMS

__all__ = [
    "NA_ACTIONS",
    "NOT_ITEMS",
    "NaAction",
    "Responses",
    "Rows",
    "fewest_responses",
    "load_responses",
]
