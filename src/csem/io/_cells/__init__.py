"""What the cells mean, and where in the file each one stands."""
