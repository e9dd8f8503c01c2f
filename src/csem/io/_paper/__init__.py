"""Writing tables for a paper: Word, LaTeX and Markdown."""
