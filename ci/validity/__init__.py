"""The parts of ci/coverage_study.py. Each has a `run` that yields tables."""
