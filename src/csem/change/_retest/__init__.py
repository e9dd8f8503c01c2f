"""Test-retest reliability, as journals ask for it."""
