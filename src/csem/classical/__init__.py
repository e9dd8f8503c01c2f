"""Classical test theory. Its public names are exported by `csem` itself."""
