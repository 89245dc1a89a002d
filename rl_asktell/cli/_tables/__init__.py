"""Tables of points and results, as CSV and as workbooks."""
