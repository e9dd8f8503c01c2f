"""What every public call shares: its options, its errors, its doubts and their remedies."""
