"""Mathematics that more than one analysis needs. It is the same for every array library."""
