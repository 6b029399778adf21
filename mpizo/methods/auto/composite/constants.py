"""The tuned numbers of runs with limits, each with its reason.

A variable's unit is its `scale`. Probes lie `radius` units from their centre.
"""

# Sizes and arithmetic
MOST_VARIABLES = 500  # A fit's time grows as d^3, for each function.
MOST_ENTRIES = 2**22  # In one agent's Hessians. Its samples and its copies take 30 times as much.
BATCH_ENTRIES = 2**20  # In the equations that are solved at once.
TINY = 1e-100  # Far below any value that matters, and its reciprocal can still be squared.
ROUNDING = 1e-14  # The relative error of a value that was computed with some care.
JITTER = 1e-11  # A relative addition to a diagonal. It outweighs rounding where values are exact.

# Evidence
SIGNIFICANT = 3.0  # Standard errors, for tests that must seldom err.
DECISIVE = 2.0  # Standard errors, for tests whose errors cost little.
CLEAR = 6.0  # A slope's square over its error's. Chance gives that 1 in 70 times in one variable.

# Gossip
DISAGREEMENT = 1e-6  # What an average leaves. The subproblem's matrices magnify it.
MOST_EXCHANGES = 20_000  # For one average. A ring of 64 with one round needs 4,300.
EVERY_STEP, SPACING = 64, 4  # After so many steps, only every fourth solves a subproblem.
POWER = 64  # Of the norm that stands for a maximum. It is 4% too large where 16 are tied.

# Samples
DESIGNS, FEWEST_DESIGNS, MOST_POINTS = 8, 3, 200  # In a fit, whose time is cubic in its points.
REPEATS = 0.2  # Of a run's age. The designs in a fit then hold three quarters of its queries.
FORGET = 5.0  # A gain of so many standard errors halves that age.
WILD = 30.0  # Times the range of the earlier values. A first step can pass it by about 10.
PROOFS = 2  # Repeats that must agree before the outputs count as free of noise,
RETEST = 8  # and the steps between further ones.

# The fit
FIRST_MISFIT = 0.03  # The share of the first signal that is put down to terms of higher order.
FURTHEST = 1e4  # In radii. Beyond it a point says nothing, and the kernels could overflow.
TRACE = 0.25  # A residual's H often has rank 1. Its trace is then as large as all the rest.
INERTIA = 0.1  # Observations' worth, so that a variance which the data cannot show stays put.
SMOOTH = 1.0  # Observations of no roughness, or it would stay wherever the noise hides it.
SMOOTH_EXACT = 0.1  # The same for exact residuals. With more, rounded ones pass for smooth.
SWEEPS = 2  # Updates of the variances for each fit. They start from the last fit's.

# The subproblem
PENALTY = 1e4  # The most that a multiplier can be, with the cost and the limits of equal slope.
ITERATIONS = 30  # Of the interior-point method. It mostly needs 15 to 20.
CENTRING = 0.15  # What an iteration aims to leave of the complementarity,
LEAST_GAP = 1e-10  # and the least that it aims for.
TO_BOUNDARY = 0.99  # Of the way to where a slack would vanish.
DAMPING = 0.5  # Times the error of H, added to it so that an unsure curvature gives a short step.
MERIT = 2.0  # A limit's weight in the merit, over its multiplier. Any above 1 is exact.
FADE, MOST_KEPT = 0.85, 5.0  # What a step leaves of an earlier weight; and at most, over the new.
MENDABLE = 0.5  # Of a move: the longest way back to a limit that it has broken.

# The trust region and the radius
FIRST_RADIUS, FIRST_TRUST = 0.1, 0.5  # Far enough to see a slope, and mostly within one basin.
GROWTH, BACKTRACK = 2.5, 0.4  # The next trust, over a move that went well or did not.
GOOD, POOR = 0.7, 0.25  # Of the foreseen gain.
MISFIT = 0.3  # The variance of higher terms at the probes, over that of the noise.
ROUGH = 0.2  # The weight of roughness in that noise, as it may be misfit.
FOLLOW = 0.2  # Of the move. Narrower probes would say little about the next one.
SHRINK, WIDEN = 0.3, 1.7  # The most that the radius changes from one design to the next.
LEAST_RADIUS, MOST_RADIUS = 1e-7, 0.7  # Clear of rounding; and of a change of sign.
ROOM = 0.9  # Probes keep off the bounds themselves, where models often have poles.
FOLD = 0.4  # Of the width, for a probe that is turned back at a bound. Its pair then shows a bend.
LOG_SIZE = 3.0  # The scale of a logarithm: a factor of 20.
BLOCKED = 0.25  # The share of failed probes that is no accident.
UNEVEN = 10.0  # A variable is rescaled if it bends so many times more than the others.
WIDEST = 1e6  # How far a scale may grow while its variable shows no effect.
NARROW = 100.0  # A step's cut in a guessed size at which all probes fail. Decades are in doubt.
SMALLEST = 1e-30  # Where those cuts end. It is below the physical constants in SI units.

# The answer
MARGIN = 1.645  # The model's standard errors inside a limit, which then holds 19 times in 20.
EXACT_MARGIN = 0.03  # Of that, for the first try with no noise. Each correction triples it.
OVERSHOOT = 0.2  # Of a violation, by which a correction goes further, in case of a kink.
LAST_TRUST = 1e-4  # The least for the last step: far above the tolerance.
TOLERANCE = 1e-7  # A limit counts as met within a move of so many units.
NEGLIGIBLE = 1e-6  # Of the cost: an earlier point must be cheaper by more to displace the last.
BROKEN = 2.5  # The check's standard errors by which a limit must be exceeded to count as broken,
UNEQUAL = 3.2  # and an equality, which has two sides and no margin.
PRIOR_FREEDOM = 8.0  # The run's estimate of the noise counts as so many values in the check.
CORRECTIONS = 5  # Moves back to a limit that the check finds exceeded.
BINDING = 1e-4  # A smaller multiplier, at equal slopes, is what the barrier leaves.
CONFLICTING = 0.01  # Of the hardest push among limits that cannot all be met.
LEAST_SOLVES = 6  # With fewer, the variances are mostly first guesses.
PACE = 4.0  # What a step divides earlier gains by. Near the end they fall faster than that.
UNFINISHED = 0.02  # Of the gain. A warning is due if the last steps gained more than this.
