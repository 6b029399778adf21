"""Auto's tuned numbers, each with its reason. docs/auto.md has the equations that they enter.

Lengths are in probe radii unless a comment says otherwise.
"""

# Evidence
SIGNIFICANT = 3.0  # Standard errors, for tests that are made at every step and must seldom err.
DECISIVE = 2.0  # Standard errors, for tests that are made once.
TINY = 1e-300  # Keeps a variance positive. Values are below 1e150, so their squares are finite.
ROUNDING = 1e-14  # The relative error of a value that was computed with some care.

# Gossip
EPSILON = 1e-3  # The disagreement that one mix leaves. A ring then loses little accuracy.
MOST_ROUNDS = 200  # Enough for a ring of 130. Past that, messages would cost more than queries.
HEARD = 0.1  # A mixed share below this many agents' worth is an artefact of negative weights.
TILT_DECAY = 4  # The power of 1 - leak that keeps gradient tracking stable under poor mixing.

# Probes
WIDE = 2.0  # The second radius. Its cubic term is 8 times the first's, so it shows well.
WIDE_SHARE = 0.25  # Near the share at which extrapolation to radius 0 has the least variance.
ROOM = 0.9  # Probes keep off the bounds themselves, where models often have poles.
OUTLIER = 10.0  # Times sqrt(t d) typical values. Noise of finite variance gets there ever less.
MOST_GROUPS = 4  # Sharing out the pairs further would leave a step no noise to compare with.
RETEST = 16  # Steps between those in which all agents query all pairs, to see if they agree.
LAST_SPLIT = 400  # By this step few moves are left, and short steps only cost time.
AGREE_F = 8.0  # Over the root of the noise's degrees of freedom: the slack of that F-test.
AGREE_SHARE = 0.03  # Of the signal. Relative noise is larger at the probes than at the centre.
DISCORD_MEMORY = 0.7  # One step of loud noise must not make unlike agents pass for alike.
RETEST_GROWTH = 3.0  # One is also due once the probes are this much wider, as more may show.
MOST_DISCORD = 100.0  # So that even the clearest discord is forgotten within 13 steps.

# The survey
FIRST_WIDTH = 0.2  # Of the start's size: far enough to see a slope, and mostly within one basin.
FIRST_SPAN = 0.1  # Of the distance between the bounds, at most.
WIDEST = 1e6  # A width for a variable that starts at 0. Bounds further apart give no scale.
LEAST_START = 1e-100  # A smaller start counts as 0, since widths are squared.
BLIND = 8.0  # A step is spent on widening only if that can gain this factor.
SMALL_JUMP, LARGE_JUMP = 4.0, 30.0  # The first change of a width, and the largest.
TOO_WIDE = 100.0  # A bend this many times the value, or its square times the other axes' effects.
OVERSHOOT = 0.1  # A widened axis gets this share of that allowance, as less was already tried.
KEEP_UP = 0.01  # Of the growth of another variable of unknown scale, which may well share its unit.
MOST_SURVEYS = 12  # Enough to widen all the way and to bisect back.

# The filter
MOST_DENSE = 40  # Variables. A step then takes a tenth of a second, and time grows as d^6.
DENSE_NUMBERS = 2.5e7  # In all agents' covariances, so that `simulate` stays within 2 GB.
DIFFUSE = 10.0  # The prior variance of what the axes measure, over its square: weak.
CROSS = 0.17  # That of H_jk, over H_jj H_kk. A positive definite H keeps the ratio below 1.
FIRST_MISFIT = 0.05  # The share of the first signal that is put down to terms of higher order.
FIRST_BIAS = 2.0  # The prior variance of b and q, over tau: they are terms of that order.
THIRD = 10.0  # A cubic of variance tau has third derivatives of variance 6 tau to 36 tau.
BIAS_THIRD = 0.3  # The share of b's square that counts towards those derivatives.
SCALING = 0.1  # The share of H's change that is a change of scale, as along an exponential.
H_PRIOR, H_SPREAD = 0.5, 0.1  # Unseen, H's entries have these shares of g^2 and of mean(H_jj)^2.
B_PRIOR = 0.3  # Likewise b's. Without such priors, noise in H stalls the steps.
MOST_SHRINK = 0.5  # A variance goes at most half way to its prior in a step.
POOLED = 10.0  # The diagonal model's innovations count as so many, since they share one noise.

# The variances
MEMORY = 4.0  # Observations' worth of inertia in a fitted variance, while the run moves.
MEMORY_GROWTH = 0.02  # Its relative growth with each step of age.
P_MEMORY = 1.5  # P's inertia grows faster: a settled run must not forget its data.
LEAST_MEMORY = 0.5  # What is left when the innovations are far smaller than expected,
SLACK = 1.5  # which is from this factor on.
IMPARTIAL = 0.1  # By the age of 1 / this, values hardly affect their own weights any more.
BLAME = 0.5  # The power of P's factor that omega and tau share. P alone would chase the noise.
OPTIMISM = 0.6  # Observations of no misfit a step, at d = 10. The radius grows until one shows.
GROWTH_POWER = 3.0  # For the same end, tau grows as this power of the radius, and not as the 6th.
FORGET = 5.0  # A gain of so many standard errors halves the age and the weight of earlier noise.
FIRST_KINKS = 0.3  # With common seeds, the first guess of kappa over gamma,
FIRST_ROUGH = 0.1  # and of omega and kappa over tau.
LEAST_OMEGA, LEAST_TAU = 1e-3, 1e-5  # Of nu. A variance that is smaller still cannot recover.
LEAST_VARIANCE = 1e-6  # Likewise, of the largest fitted one.
DRIFT_DECAY = 0.05  # A step. Drift is measured only after a rejection, so it is kept long.

# The step
FIRST_TRUST = 3.0  # The first model has no terms off the diagonal.
TRUST_GROWTH = 2.5  # Times the length of a move that was foreseen well,
GOOD = 0.5  # that is, which made this share of its gain,
CLEAR_GAIN = 0.5  # if that was at least so many standard errors.
BACKTRACK = 0.1, 0.5  # The limits of the share of a rejected move that is tried next.
LEAST_TRUST = 0.05  # Below this it is the radius that must shrink.
SMOOTH = 1.4  # While b is unresolved, g + b has about half the variance of g.

# The radius
MISFIT = 0.15  # tau over the noise. The wide probes are then just dominated by their misfit.
EVEN_MISFIT = 0.15  # tau_even's weight, as it does not bias a slope.
OMEGA_SHARE = 0.25  # omega's weight as noise, as some of it is misfit in disguise.
RELATIVE = 0.1  # An error of this share of the slope does no harm.
LEFT_BIAS = 0.5  # The share of b that extrapolation may miss. That must stay within g's error,
SATURATION = 1.5  # as must this times |q|^1.5 / sqrt(H) if f flattens out, which hides b.
ROUGH = 2.0  # With common seeds, narrower probes cost little until omega is this times gamma.
RATE = 7.0  # The root of such a ratio that is applied: just above tau's power, not to overshoot.
LEAST_SIGNAL = 3.0  # Standard errors of signal that the probes must keep,
AGED = 0.1  # with this share of the age counted as steps averaged,
REGROWTH = 1.2  # and by how much they may widen for that.
FOLLOW = 0.35  # Of the move. Narrower probes would say little about the next one.
MOST_CHANGE = 2.0  # Of the size and of the shape, in one step.
RESHAPE = 0.25  # The power of H's eigenvalues that is undone in a step: half of all.
SHAPE_DOUBT = 0.5  # Of an eigenvalue's error, added so that noise makes no direction very long.
AVOID = 3.0  # Shortens a direction in which probes were lost to a third.
LEAST_CHANGE = 0.1  # Of L'L. A smaller change is not worth transforming P.
ANNEAL, LONGEST = 0.1, 8.0  # Steps between changes, per step of age and at most. Each costs data.
CAPS = 0.45, 10.0  # The probes' reach over a variable's size: with no bend seen, and at most.
LEAST_WIDTH = 1e-11  # Of a variable's value, to stay clear of its rounding.
LEAST_AXIS = 1e-7  # The shortest axis of the probes' ellipsoid over the longest, likewise.

# Bounds
FIT = 0.6  # The share of the room that a probe of radius 1 may take, so that a wider one exists.
MARGIN = 2.5  # Standard errors of slope at which the centre nears a bound,
MARGIN_WORTH = 0.015  # at a distance of this share of the variable's size. Further off, less do.
MOST_WORTH = 1.5  # Nearer, at most this much more variance counts.
MARGIN_AGED = 0.3  # Only this share of the age counts, so that the evidence is renewed.
MARGIN_POWER = 0.25  # The damping of that rule,
MARGIN_CHANGE = 0.15, 1.5  # and its limits in a step.
MARGINS = 1e-6, 0.25  # The least share of the first width, and the most of the variable's size.

# The answer
CHECK_SHARE = 0.04  # Of the budget. It adds as much to the error.
FEW_CHECKS = 16  # A small budget gives so many queries, or one in so many if that is less.
PRIOR_FREEDOM = 2.0  # The run's own nu counts as so many degrees of freedom in the check.
STUDENT = 3.0  # Over the degrees of freedom: brings Student's tails near the normal's.
LEAST_BEND = 0.3  # Of its error: the curvature assumed where none is resolved.
UNRESOLVED = 3.0  # A warning is due if that assumption multiplies a stderr by this.
VALLEY_Q, VALLEY_MISFIT = 0.005, 0.045  # Of H's least eigenvalue. Above both, errors were too low.
RIPPLE, MOST_RIPPLE = 2.0, 0.002  # A faint b or q may be ripples: times those, and at most of H.
AVERAGE = 1.0  # The answer is half that average where an eigenvalue is as large as its error.
TRAIL = 3.0  # The moving average of the iterates spans the age over this.
TRAVEL = 0.5  # The share of the squared distance to that average which counts as error.
LEAST_STEPS = 8  # After the survey. With fewer, the variances are mostly first guesses.
SETTLED = 5.0  # At a lower age the run is still moving,
NEGLIGIBLE = 1e-9  # unless its last gains are below this share of all.
