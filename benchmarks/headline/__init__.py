"""One command for all headline scores."""
