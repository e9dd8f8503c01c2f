"""From a table or an array to validated responses with their labels."""

from csem._data.checked import Responses, Rows
from csem._data.choosing import NA_ACTIONS, AllChoices, Choices, NaAction, on_responses
from csem._data.loading import fewest_responses, load_responses
