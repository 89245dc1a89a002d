"""The constants of the descents. N is the number of variables that one moves."""

# ---- Which descent runs ----
MOST_VARIABLES, MOST_SLOPES = 1000, 12_000_000  # Beyond either, a descent's matrices would take over 1 GB.
# The model needs some N^2 results to learn the curvature, and moving asymptotes a few N. So they take over
# after (MANY_VARIABLES / N)^4 trials that fail or stray. A value alone has no model beyond twice as many.
MANY_VARIABLES = 24
AT_ONCE = 36  # Beyond so many variables, they begin at once.
MODEL_FAILURES = 20  # trials, after which finite differences take over a value alone
SAME_MINIMUM = 0.01  # in scales: a further start ends when it comes this near to where one has converged
RESTART_RADIUS = 0.1  # of a descent that goes on from another
SPARE = 5  # evaluations beyond N that must be left of the budget for a descent to begin

# ---- All descents ----
MOST_TRIES = 6  # points for one purpose: samples of one axis, or trials on one set of slopes
MOST_RETRIES = 2  # of samples that failed
MOST_STALLS = 2  # rounds of differences that gain nothing
HOPELESS = 0.02  # A descent ends when two rounds close less than this share of its gap to the best point.
NEGLIGIBLE, SHORT = 1e-28, 1e-3  # It has converged when such short steps gain this share of its first ones.
ROUNDING_ULPS = 4  # A change of fewer units in the last place is rounding.
BY_NOISE = 4.0  # A change of fewer noise levels may be chance.
DROWNED = 0.01  # Noise of this share of a step's effect is too much for a descent.
SPACING = 0.03  # in scales: the widest finite difference
SHORT_STEPS = 4  # in a row, that it takes to meet a host's step tolerance
MOST_SHRINK = 0.1  # of a step's size, at one time
DISORDER = 0.25  # Where more of the results are overtaken, spare workers back up the samples that are out.

# ---- The opening of a trust-region descent: one sample on each axis ----
OPENING_DISTANCE = 0.1  # in first trust radii
MOST_STRETCH = 1e3  # of a sample, at one try. A start so many times smaller than its spread is the scale.
FAINT, AUDIBLE = 1e-5, 1e-2  # A sample with less than FAINT of the largest effect is stretched to AUDIBLE.
LARGE = 0.3  # One from 0 that changes the value by this share of itself is checked by a closer one.

# ---- The model ----
MOST_POINTS, POINTS_PER_VARIABLE = 80, 3  # It holds no more results than the larger of these allow ...
SURPLUS = 1.5  # ... nor so many times as many as determine a quadratic.
COINCIDENT = 1e-12  # in trust radii: a result so near to the centre adds nothing, nor one as much further out
OUTLIER = 1e3  # A result that rises so many times faster than the nearer half is left out.
FIRST_CUBIC_LENGTH = 20.0  # in first trust radii
NOISE_GUESS = 0.25  # after a failed trial, as a share of the distance to the nearest results
NOISE_EVIDENCE = 2.0  # the gain in log likelihood that it takes to believe in that guess

# ---- The trust region (Nocedal and Wright, algorithm 4.1) ----
POOR, GOOD = 0.1, 0.7  # ratios of the actual gain to the predicted
MOST_STRAY = 0.1  # A trial that breaks a constraint by more of its length than predicted is not good.
PENALTY_RAISE = 4.0  # when such a trial ends further from feasible than it began
MOST_RESHAPE = 4.0  # The axes move by the fourth root of the curvatures, which count up to this factor.
MOST_IDLE = 3  # rounds of 2 (N + 1) results in a row without a gain above the noise
MOST_TIES = 3  # results in a row that are just the centre's
MOST_BARREN = 2  # trials that fail, from a centre without a value. To be feasible then brings none either.
MOST_BLOCKED = 2  # trials that break a constraint which is a mere flag. The evolution suits that.

# ---- Samples, which improve the model where a trial would not ----
SAMPLE_DISTANCE = 0.3  # as a share of the step
DOUBT = 3.0  # They are taken when the slopes' error is so many times the gain, or after a failure as large.
CONSTRAINT_DOUBT = 0.3  # the weight in that error of each active constraint, at its penalty
BLIND = 10.0  # A line of a censored constraint gets a sample if that is so many times surer.
SAMPLE_JITTER = 0.05  # They are turned by about this angle, so that one that fails is never repeated.

# ---- The neighbourhood search ----
MOST_NEIGHBOURS = 24  # and two for each variable
MOST_DESCENTS = 4  # from them. All but the first must promise a gain.
COARSE = 1e-2  # Until those are over, a gain must be this share of the largest change in the opening.

# ---- The quasi-Newton descent ----
PROBES = (3e-3, 1e-5)  # sample distances, as shares of the step, at which to look for a smooth line
CENTRAL_STEP = 1e-4  # that of central differences. Forward ones have the last probe's.
CENTRAL_ABOVE_NOISE = 100.0  # The least, in lengths at which the curvature equals the noise ...
LEAST_ULPS = 1000  # ... and in units in the last place of x
NUDGE = 2e-3  # It keeps guessed and repeated samples from being the same.
PAIRS_EVERY, PAIRS_UP_TO = 20, 40  # The whole Hessian is measured every N + so many steps, up to this N.
FEWEST_PER_STEP = 30  # Another trial must promise the gain so far over 2N, or over this many.
NOISE_GAIN, NOISE_PROMISE = 20, 1e4  # It has converged when gain and promise are within so many noise levels.

# ---- The descent by moving asymptotes ----
POLE_BEYOND = 0.1  # scales. A range of both signs has its pole this far below it; any other has it at 0.
FIRST_REACH, ONWARD = 4.0, 1.5  # A variable's move limit, in first steps; its growth unless it turns round
MOST_REACH = 3.0  # in distances from its pole
STRETCHES = (2.5, 0.4, 6.0)  # of the move limits, for spare workers. The first also follows a good trial.
AT_LIMIT = 0.99  # A step is held back by the move limits if it has gone this share of the way to one.
NEXT_SAMPLE = -0.9  # times the last one on its axis, which has failed or is slow
MOST_BENT = 4.0  # times the curvature of reciprocals, which a trial may show an output to have
DEPTHS = (0.5, 2.0)  # inside each limit, of steps that only seek a feasible point, in largest breaches
CAUTION = 0.1  # A correction aims inside a limit by this share of the last miss, for each batch so far.
LEAST_WEIGHT = 1e-2  # of a broken limit, or of a variable's curvature, where the usual one is 1
