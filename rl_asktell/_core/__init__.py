"""What is known: evaluations, the archive of results, and the points that are out."""
