"""The item, exact and person bootstraps."""
