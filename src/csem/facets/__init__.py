"""Many-facet models and fair averages. Its public names are exported by `csem` itself."""
