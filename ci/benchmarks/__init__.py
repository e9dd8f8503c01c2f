"""The suites of ci/benchmark.py. Each has a `run` that yields table rows."""
