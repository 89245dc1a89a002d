"""What is on disk: checkpoints, run files and their migrations."""
