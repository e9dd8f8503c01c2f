"""From a table or an array to validated responses with their labels."""

from csem._data.checked import Responses, Rows
from csem._data.loading import load_responses

__all__ = ["Responses", "Rows", "load_responses"]
