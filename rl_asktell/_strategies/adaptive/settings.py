"""The constants that several parts of the adaptive strategy share. Each searcher names its own."""

EPS = 2.0**-52
DENSE = 300  # Up to this many variables we keep N-by-N matrices. Beyond it, memory is linear in N.
OVERDUE = 4  # A result is given up when it has been out for this many times the usual lag.
MOST_DOUBLINGS = 5  # On an open side, random points look up to 2^5 times the spread away.
FIRST_STEP = 0.5  # of a descent or a run of the evolution strategy that knows no better, in spreads
