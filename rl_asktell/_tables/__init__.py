"""A run's points and results as the rows of a sheet or a data frame, both ways."""
