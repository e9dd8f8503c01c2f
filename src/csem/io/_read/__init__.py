"""Splitting a file of any format into cells."""
