"""Files in and out. Its public names are exported by `csem` itself."""
