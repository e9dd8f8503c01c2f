"""The conditional Rasch fit and the Martin-Löf test. Its public names are exported by `csem`."""
