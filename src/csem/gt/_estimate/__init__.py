"""The passes over the data: each row's statistics, and what is pooled over all rows."""
