"""Tests with fixed strata, as in a table of specifications."""
