"""Finding the persons, the items and their scores in a table."""
