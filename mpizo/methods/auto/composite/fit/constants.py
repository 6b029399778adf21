"""The tuned numbers of a fit, each with its reason."""

# Sizes and arithmetic
CHUNK = 2048  # Residuals that are multiplied at once, so that they stay in the cache.
REPEATS_AT_ONCE = 16  # In the final check, which holds all their residuals.
NEAREST = 4  # Points for each of d + 1 that model exact values. Further ones only mislead.
CROWDED, MOST_CROWDED = 0.03, 2  # Radii, within which so many of those will do.
EVERY_STEP = 512  # Steps that all solve a subproblem. They are short, so there are many.

# The noise
BEYOND = 100.0  # A kind of noise that is so many times below the other does not show in repeats.
RATIOS = 40  # Of the two kinds, on a grid. That is two to a decade, over the widest range.

# The probes
FIRST_RADIUS = 0.05  # Clear of a noise of 1%, and mostly within the width of a peak.
LEAST_RADIUS = 1e-5  # The model is quadratic, so its slopes are then right to 10 digits.
CLEARANCE = 8.0  # With it, the radius is at least twice the root of the relative rounding error.
NEAR_EVERY, NEAR = 3, 0.1  # Steps between probes so near that they show how values are rounded.
REFRESHED = 0.2  # Of the d slopes, in a short step. With less, a step costs more than it gains.
REPEAT_EVERY = 2  # Short steps between repeats of the centre, which alone show the noise.
REMEMBERED = 12  # Earlier probes that count towards the share that failed, as designs are short.
FAINT = 30.0  # A variable with no known size is widened if its effect is so many times too small.
WALL = 1e6  # Times the misfit. No slope gives a first probe that, if its size is nearly right.
EVENNESS = 0.8  # Of a large effect, the power undone. 1 stalls on walls, and 0.5 on narrow peaks.
EVEN = 1e-6  # The least scale that evening out the slopes may leave a variable, over its size.
RESCALE, RESCALE_UNKNOWN = 2.0, 100.0  # The most that a scale changes in a step; from a start of 0.

# The step
ITERATIONS = 8  # On the model. With one, as in Gauss-Newton, a fifth fewer problems are solved.
UNDAMPED = 5  # Of those: a leap along a valley, and enough steps to get back to its floor.
CORRECTION = 0.1  # Of a move, for the way back to that floor. 0.02 and 0.25 do nearly as well.
GROWTH, BACKTRACK = 1.8, 0.55  # With those of limits, every other step in a valley is undone.
PRICE = 0.03  # Of the gain, for a move of the variables' own size. With 0.2, valleys are slower.
DEFINITE = 0.9  # The share of J'J that the residuals' own curvature may cancel.
ACCIDENT = 0.8  # The share of a move that is tried next, if only its centre has failed.
EDGE_FADE, STUCK = 0.85, 1.9  # So three failed trials within about five steps show an edge.
SLIDES = 3  # Steps along it, in which the trust region grows back, before all variables move again.
RETREAT = 0.25  # Of an iteration that went uphill on the model.

# The answer
SETTLED = 1e-13  # Of the cost. A smaller gain is lost in rounding.
ROUNDED = 1e-3  # Of the residuals' change over a variable's scale: the coarsest rounding.
FINAL_STEPS = 8  # With no gain in sight. They renew every slope, for the covariance.
SINGULAR = 1e-13  # An eigenvalue of J'J with a unit diagonal. Rounding J'J blurs a smaller one.
RESOLVED, RESOLVED_EXACT = 6.0, 25.0  # J'J over its doubt, which with no noise is a rough guess.
LOUD = 3e-3  # A slope's variance over all J'J. From there on, noise hides ordinary directions.
INVOLVED = 1e-4  # The squared share of a variable in such an eigenvector that is no error.
VAGUE, CORRELATED = 0.5, 0.95  # Variables whose errors are this share of them, and go together.
