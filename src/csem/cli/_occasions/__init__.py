"""The two occasions of `csem change`: their files, order, pairing and stable persons."""
