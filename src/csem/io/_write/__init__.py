"""Writing tables as data, without losing a value or an earlier file."""
