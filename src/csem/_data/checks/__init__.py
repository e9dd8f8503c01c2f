"""What is doubtful about a valid table. `examine` runs all the checks."""
