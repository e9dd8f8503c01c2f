"""Classical CSEMs of total and scale scores."""
