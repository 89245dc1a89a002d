"""The constants of the descents. N is the number of variables that one moves."""

# ---- Which descent runs, and when ----
MOST_VARIABLES, MOST_SLOPES = 1000, 12_000_000  # Beyond either, a descent's matrices would take over 1 GB.
NEAR_START = 0.1  # Without bounds, every other random start is at this share of the usual distance.
STARTS_PER_DOUBLING = 10  # On an open side, random starts lie twice as far out after so many.
SAME_MINIMUM = 0.01  # A further start ends when it comes this near to where a descent has converged.
HOPELESS = 0.02  # A descent ends when two rounds close less than this share of its gap to the best point.
NEGLIGIBLE, SHORT = (
    1e-28,
    1e-3,
)  # It has converged when such short steps gain this share of its first changes.
MODEL_WORK = 1e7  # A fit costs N^3. With a value alone, differences take over once the fits have cost this.
MODEL_FOR = 20  # times N + 1 results. After that, the model hands over to differences when a trial fails ...
MODEL_FAILURES = 9  # ... and before that, when so many fail in a row.
SAME_BASIN = 0.05  # A better point that a descent has left further behind gets a descent of its own.
# The model needs some N^2 results to learn the curvature, and moving asymptotes a few N. So they take over
# after (MANY_VARIABLES / N)^4 trials that fail or stray.
MANY_VARIABLES = 36
FIT_ROUNDS = 3  # of samples for the errors of a fit, after a descent on residuals
SPARE = 5  # evaluations beyond N that must be left of the budget for a descent to begin

# ---- The opening of a trust-region descent: one sample on each axis ----
OPENING_DISTANCE = 0.1  # in first trust radii
OPENING_TRIES, STRETCH_TRIES = 6, 4  # samples on one axis, at most; and while they change nothing
TINY_START = 1e-3  # A start that is a smaller share of the variable's spread is taken for its scale.
SMALL_START = 0.05  # In a range of one sign any smaller start is, down to this share.
FAINT, AUDIBLE = 1e-5, 1e-2  # A sample with less than FAINT of the largest effect is stretched to AUDIBLE.
MOST_STRETCH = 1e3  # at one try
LEAST_STRETCH = 0.01  # in all, where the bounds or the caller give a scale
VIOLENT = 100.0  # One that changes the value by more than so many times the usual is drawn in.
LARGE = 0.3  # One from 0 that changes the value by this share of itself is checked by a closer one.
AFTER_FAILURE = -0.5  # One that fails is tried again at this multiple.

# ---- The results that the model is fitted to ----
SURPLUS = 1.5  # times as many as determine a quadratic ...
MOST_POINTS, POINTS_PER_VARIABLE = 80, 3  # ... but no more than the larger of these allow
COINCIDENT = 1e-12  # in trust radii: a result so near to the centre adds nothing
FARTHEST = 1e12  # and one so far away nothing either
OUTLIER = 1e3  # A result that rises so many times faster than the nearer half is left out.
EDGE_FAILURES = 2  # N and so many failures beyond a plane, and no success, show where the values end.
MOST_CORRECTIONS = 3  # results within a clipped constraint that the fit of its broken side is bent to

# ---- The model's lengths, which climb their likelihood one move at a time ----
FIRST_CUBIC_LENGTH = 20.0  # in first trust radii
CUBIC_FACTOR, LEAST_CUBIC, MOST_CUBIC = 2.0, 1.0, 1e3  # the move; in trust radii; in the farthest distance
NOISE_MOVES = (0.4, 1.6, 0.1, 1.6)  # the factors that are tried in turn
NOISE_GUESSES = (0.1, 0.5)  # after a failed trial, as shares of the distance to the nearest results
NO_NOISE = 0.01  # a smaller share of that distance is taken for none
TIE = 0.01  # a difference in log likelihood that counts as none
NOISE_EVIDENCE = 2.0  # the gain in log likelihood that it takes to believe in a guess
NOISE_CHECK, FAILURES_TO_CHECK = 1e-3, 2  # After so many failed trials, a sample this near tests the belief.
REFUTED, FORGETTING = 0.03, 1.1  # If it refutes it, guesses stay below this many radii, times this a trial.
ROUNDED_WITHIN = 0.01  # in trust radii: so near, an unchanged value is rounding's work, and is left out
LEAST_FREEDOM = 3  # results beyond N, before the lengths or the region's shape are learned

# ---- The trust region (Nocedal and Wright, algorithm 4.1) ----
POOR, GOOD, EXACT = 0.1, 0.7, 0.1  # ratios of the actual gain to the predicted; EXACT is a distance from 1
GROW, GROW_WHEN_EXACT = 2.0, 3.0  # the next radius, in lengths of the step
SHRINK, SHRINK_AT_FIRST, SHRINK_AFTER_FAILURE = 0.5, 0.8, 0.4
BY_NOISE = 4.0  # A trial that misses its promise by fewer noise levels may have failed by chance.
MOST_SLACK = 10.0  # The radius is at most so many times the last step.
MOST_SHRINK = 0.05  # after one trial, and to check a model that promises nothing
MOST_STRAY = 0.1  # A trial that breaks a constraint by more of its length than predicted is not good.
PENALTY_RAISE = 4.0  # when such a trial ends further from feasible than it began
SHAPE_RATE, MOST_RESHAPE = 0.25, 4.0  # The axes move by this power of the curvatures, within this factor.
SHAPE_FLOOR = 0.3  # Curvatures below this share of the step's damping count as equal.
MOST_CONDITION = 1e10  # of the region's axes
ACCEPT_SHARE = 0.5  # The last iterate on the model is the trial, if it gains this share of the best one.

# ---- Samples, which improve the model where a trial would not ----
SAMPLE_DISTANCE, LEAST_SAMPLED_STEP = 0.3, 0.1  # as a share of the step, which counts as no less than this
NOISE_DISTANCES, FARTHEST_SAMPLE = 2.0, 3.0  # They are so many noise lengths away, up to so many radii.
DOUBT_AFTER_FAILURE, DOUBT = 1.0, 3.0  # They are taken when the slopes' error is so many times the gain.
BLIND = 10.0  # A line of a censored constraint gets a sample if that is so many times surer.
CONSTRAINT_DOUBT = 0.3  # the weight in that error of each active constraint, at its penalty
MOST_SAMPLES = 2  # times N, between two trials
SAMPLE_BLOCK = 3  # One fit gives N over this many samples.
SAMPLE_JITTER = 0.05  # They are turned by about this angle, so that one that fails is never repeated.
CUT_SHORT = 0.7  # A sample changes sides if the box leaves it less than this share of the other side.
SAME_TRIAL, NEW_TRIAL = 0.5, 1e-6  # Of trials that are between these shares of a step apart, two may be out.
MOST_OUT = 2  # times N + 1 points. Further workers are left to the other searchers.

# ---- When a trust-region descent ends ----
ROUND = 2  # times N + 1 results, over which progress is judged
MOST_IDLE = 3  # rounds in a row without a gain above the noise
MOST_BLIND = 5  # rounds in all that end with a region smaller than the noise length
MOST_TIES = 3  # results in a row with just the centre's value
ROUNDING_ULPS = 4  # A change of fewer units in the last place is rounding.
SMALLEST_RADIUS = 1e-15  # as a share of the centre's size, or of the scale
MOST_BARREN = 2  # trials that fail, from a centre without a value. To be feasible then brings none either.
MOST_BLOCKED = 3  # trials that break a constraint which is a mere flag. The evolution suits that.


# ---- Integers beside reals ----
LATTICE_STEPS = 2  # trials in a row that move no integer, after which the integers are held
LEAST_LATTICE_SCALE = 3.0  # An integer's scale is at least so many whole numbers.
MOST_NEIGHBOURS = 24  # points with one discrete variable changed that are tried after a descent
STRIDES = (2, 4, 8)  # the multiples of an integer's last move that are among them
MOST_DETOURS = 4  # descents from them. All but the first must promise a gain.
COARSE = 1e-2  # Until those are over, a gain must be this share of the largest change in the opening.
DETOUR_RADIUS = 0.1  # the first radius of those, and of the descent that holds the integers

# ---- The quasi-Newton descent ----
PROBES = (1e-5, 3e-3)  # sample distances, as shares of the step, at which to look for a smooth line
MOST_FAILED_PROBES = 4
SECOND_RISE = (1.4, 4.6)  # over the first: it is 2 on a slope, and 4 at a minimum
SMOOTH = 0.01  # the largest misfit of a probe's parabola, as a share of its rise
MISFIT_PER_NOISE = 4.0  # the standard deviation of a third difference, roughly
LEAST_ROUNDING = 1e-4  # the least misfit, as a share of the rise, once the closer probe has failed
# The difference step, as a share of the last step, when lines are sampled once, on both sides, or in pairs.
DIFFERENCE_STEPS = (1e-5, 1e-3, 1e-4)
STEEP_LINE = 10.0  # No sample rises by more than so many times what it would on the last step's line.
ABOVE_NOISE = (4.0, 100.0, 100.0)  # The least step, in lengths at which the curvature equals the noise ...
MOST_FOR_NOISE = 0.03  # ... up to this, in spreads
LEAST_ULPS = 1000  # and the least in units in the last place of x
BOUND_ROOM = 3  # A variable within so many difference steps of a bound keeps its own axis.
AHEAD_SHARE, RETRY_STRETCH = 0.99, 0.002  # These keep guessed and repeated samples from being the same.
# Where more than this share of the results is overtaken, spare workers back up the samples that are out.
DISORDER = 0.25
BACKUP_STRETCH, MOST_BACKUPS = 1e-5, 8
MOST_RETRIES = 2  # of samples that failed
MOST_RESCALING = 1e3  # of a line's curvature, by one measurement
PAIRS_AT, PAIRS_EVERY = 2, 20  # The whole Hessian is measured at this step, and every N + so many after ...
PAIRS_UP_TO = 40  # ... if there are no more variables than this.
PAIRS_DELAY = 26  # Its cost grows as N^2, so the first time is no sooner than step N^2 over this.
STEP_GROWTH = (2.0, 30.0)  # A step may be the first times the last, or the second within the box.
LEAST_STEP = 0.01  # A step counts as no shorter than this share of the last.
SHRINK_WITHOUT_GAIN = 0.1
OVERSHOOT = 1e-9  # A step onto a bound goes this much further, so that clipping puts it there exactly.
MOST_TRIALS = 8
FEWEST_PER_STEP = 30  # Another trial must promise the gain so far over 2N, or over this many.
PAIRS_SPACING = 0.8  # With N spare workers or more: steps between, for each round of workers that it fills.
# Step lengths that are tried at once when workers would otherwise wait. The second backs up the first.
WIDE_TRIALS = (1.0, 1.01, 2.0, 0.4, 4.0, 0.1, 1.4, 0.7)
TRIAL_QUORUM, LINE_QUORUM = 0.3, 0.6  # the shares of a request to wait for, when results come out of step
GAINS_KEPT = 10
SHORT_STEPS = 4  # in a row, that it takes to meet a host's step tolerance
NOISE_GAIN, NOISE_PROMISE = 20, 1e4  # It has converged when gain and promise are within so many noise levels.
STALLED, MOST_STALLS = 1e-9, 2  # A step stalls with less than this share of its promise.

# ---- The quasi-Newton descent under constraints ----
LEAST_MARGIN = 2e-3  # A step aims this share of the last step away from a limit ...
MARGIN_GROWTH = 10.0  # ... and so many times further out, after it has missed a clipped one.
MARGIN_DECAY = 0.5  # after any other step
RESTORATION_REACH = 100.0  # times the distance to the farthest broken limit
MOST_FRUITLESS = 16  # steps in a row that bring no better feasible point

# ---- The descent by moving asymptotes ----
POLE_BEYOND = 0.1  # scales. A range of both signs has its pole this far below it; any other has it at 0.
FIRST_REACH, MOST_REACH = 4.0, 3.0  # of a variable's move: in first steps; and in distances from its pole
TURNED, ONWARD = 0.5, 1.5  # The next limit's factor, if the variable has turned round, and if it has not.
SPACING = 0.03  # of the samples, in scales, until steps are shorter than that
SPACING_FOR_BFGS = 0.1  # as a share of the last step, where no reciprocals correct the differences
NEXT_SAMPLE = -0.9  # times the last one on its axis, which has failed or is slow
STRETCHES = (2.5, 0.4, 6.0)  # of the move limits, for spare workers. The first also follows a good trial.
AT_LIMIT = 0.99  # A step is held back by the move limits if it has gone this share of the way to one.
BACKTRACK = 0.4  # of the length of a trial that has failed
MOST_BATCHES = 6  # of trials, in one round
MOST_BENT = 4.0  # times the curvature of reciprocals, which a trial may show an output to have
LEAST_CURVATURE = 1e-2  # of a variable, as a share of the mean, where BFGS goes on from the reciprocals
CAUTION = 0.1  # A correction aims inside a limit by this share of the last miss, for each batch so far.
LEAST_PENALTY = 1e-2  # for breaking a limit, where all slopes have length 1
