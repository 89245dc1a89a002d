"""The `run` command: a program for each point, its input decks and its outputs. See docs/simulators.md."""
