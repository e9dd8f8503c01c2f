"""Item response theory with known item parameters. Its public names are exported by `csem`."""
