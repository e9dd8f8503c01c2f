"""What is doubtful about a valid table. `wide` and `long` run all the checks."""
