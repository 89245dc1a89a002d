"""What the user states: variables and their kinds, named parameters, and the checks on both."""
