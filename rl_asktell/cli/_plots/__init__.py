"""The `plot` command and its pictures."""
