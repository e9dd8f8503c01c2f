"""From a table or an array to validated responses with their labels."""

from csem._data.responses import Responses, load_responses

__all__ = ["Responses", "load_responses"]
