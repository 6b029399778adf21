"""The eight simulators on which Auto may be tuned."""

from .simulator import Simulator, clip, draws, exp, larger, log, smaller


def pid(x, rng, size, plant):
    """PID gains that four ovens share: the absolute error in kelvin, plus wear of the heater.

    Each oven has two lags, a minute of dead time, a heater that saturates and a noisy sensor. A
    run is a step of the set point of random height, under a drifting load, for 30 minutes.
    """
    proportional, integral, derivative = x
    gain, lag = plant  # kelvin for each percent of power, and minutes
    height, wear = draws(rng.standard_normal, size, 2)
    target, gain = 15 * exp(0.3 * height), gain * exp(0.15 * wear)
    element = temperature = reading = stored = power = load = total = 0.0
    for drift, sensor in draws(rng.standard_normal, size, 30, 2):
        last, reading = reading, temperature + 0.4 * sensor
        error = target - reading
        stored = clip(stored + integral * error, -30.0, 70.0)
        wanted = clip(proportional * error + stored - derivative * (reading - last), -30.0, 70.0)
        load = 0.9 * load + 2.5 * drift
        temperature = temperature + (element + load - temperature) / lag
        element = element + 0.4 * (gain * power - element)
        total = total + abs(target - temperature) + 0.08 * abs(wanted - power)
        power = wanted
    return total / 30


def cartpole(x, rng, size, scenario):
    """A linear policy that balances a pole on a cart in gusts, with a motor of at most 12 N.

    Each tenth of a second costs a quadratic penalty of at most 1, and 1 once the pole has fallen
    or the cart has left the track. The cart weighs 1 kg, and the pole is light and 1 m long.
    """
    by_place, by_speed, by_angle, by_spin = x
    offset, tilt = draws(rng.standard_normal, size, 2)
    place, angle, speed, spin, upright, total = 0.5 * offset, 0.06 * tilt, 0.0, 0.0, True, 0.0
    for gust in draws(rng.standard_normal, size, 40):
        force = by_place * place + by_speed * speed + by_angle * angle + by_spin * spin
        force, square = clip(force, -12.0, 12.0), angle * angle
        sine, cosine = angle * (1 - square / 6), 1 - square / 2
        spin = spin + 0.1 * (9.8 * sine - force * cosine + 1.2 * gust)
        speed = speed + 0.1 * force
        place, angle = place + 0.1 * speed, clip(angle + 0.1 * spin, -0.8, 0.8)
        upright = upright & (abs(angle) < 0.7) & (abs(place) < 2.4)
        penalty = 0.3 * place * place + 3 * square + 0.004 * force * force
        total = total + 1 - upright * larger(1 - penalty, 0.0)
    return total / 40


def tandem(x, rng, size, scenario):
    """Service rates of six stations in line: the mean hours of 15 jobs, plus the cost of speed.

    A job arrives about once an hour, and service times are exponential.
    """
    prices = (0.1, 0.6, 0.2, 1.0, 0.15, 0.4)
    free, arrival, total = [0.0] * 6, 0.0, 0.0
    for pause, *works in draws(rng.standard_exponential, size, 15, 7):
        time = arrival = arrival + pause
        for station, work in enumerate(works):
            time = free[station] = larger(time, free[station]) + work / x[station]
        total = total + time - arrival
    return total / 15 + sum(price * rate for price, rate in zip(prices, x, strict=True))


def fares(x, rng, size, route):
    """Fares in five booking periods that four routes share: minus the revenue of a flight.

    Late customers pay more, but the seats may be gone. Each period has eight chances of a
    customer, who buys if the fare is below a Weibull reservation price.
    """
    seats, demand, wealth = route
    (season,) = draws(rng.standard_normal, size, 1)
    demand, revenue = smaller(demand * exp(0.2 * season), 1.0), 0.0
    periods = zip(x, (90, 110, 140, 190, 260), draws(rng.random, size, 5, 8), strict=True)
    for fare, typical, chances in periods:
        buying = demand * exp(-((fare / (wealth * typical)) ** 3))
        sold = smaller(sum(chance < buying for chance in chances), seats)
        seats, revenue = seats - sold, revenue + fare * sold
    return -revenue


def epidemic(x, rng, size, scenario):
    """Cuts in contacts in five phases of a stochastic SIR epidemic in a town of 10,000.

    A step is one generation of cases, with overdispersed transmission and imports. The cost counts
    the cases, once more those beyond the hospital's capacity, and the burden of the cuts.
    """
    strain, seeding = draws(rng.standard_normal, size, 2)
    reproduction, infected = 2.0 * exp(0.12 * strain), 30 * exp(0.6 * seeding)
    susceptible, total = 10_000.0, 0.0
    for cut, steps in zip(x, draws(rng.standard_normal, size, 5, 4, 2), strict=True):
        for mixing, chance in steps:
            pressure = reproduction * (1 - cut) * exp(0.2 * mixing) * (infected + 3)
            expected = susceptible * (1 - exp(pressure / -10_000))
            infected = clip(expected + (3 * expected) ** 0.5 * chance, 0.0, susceptible)
            susceptible = susceptible - infected
            total = total + infected + 2 * larger(infected - 300, 0.0)
        total = total + 4500 * cut * cut
    return total


def tennis(x, rng, size, scenario):
    """The speeds of the two serves and of the ground strokes: the share of four games lost.

    A faster ball is out more often, and comes back less often. A game is the best of seven points,
    and a rally has up to two strokes before it ends on even terms.
    """

    def logistic(v):
        return 1 / (1 + exp(-v))

    first, second, stroke = x
    lands = [logistic((195 - speed) / 20) for speed in (first, second)]
    unreturned = [0.8 * logistic((speed - 175) / 18) for speed in (first, second)]
    error = logistic((stroke - 150) / 14)
    winner = (1 - error) * 0.55 * logistic((stroke - 115) / 12)
    goes_on = 0.6 * (1 - error - winner)
    rally = winner + goes_on * (winner + goes_on * 0.5)
    on_first, on_second = (ace + (1 - ace) * rally for ace in unreturned)
    point = lands[0] * on_first + (1 - lands[0]) * lands[1] * on_second
    lost = 0
    for form, *points in draws(rng.random, size, 4, 8):
        chance = point + 0.2 * (form - 0.5)
        lost = lost + (sum(draw < chance for draw in points) < 4)
    return lost / 4


def moments(x, rng, size, scenario):
    """The simulated method of moments for a latent AR(1) series that is observed with error.

    The cost is the weighted distance between fixed moments and those of 60 simulated periods: the
    mean, the log variance, and the log mean square changes over one and over three periods.
    """
    level, persistence, shock, error = x
    (start,) = draws(rng.standard_normal, size, 1)
    state, series = shock / (1 - persistence**2) ** 0.5 * start, []
    for innovation, slip in draws(rng.standard_normal, size, 60, 2):
        state = persistence * state + shock * innovation
        series.append(state + error * slip)
    mean = sum(series) / 60
    variance = sum(v * v for v in series) / 60 - mean * mean
    near, far = (
        sum((a - b) ** 2 for a, b in zip(series[lag:], series, strict=False)) / (60 - lag)
        for lag in (1, 3)
    )
    misses = (level + mean - 2.0, log(variance / 1.0), log(near / 0.9), log(far / 1.5))
    return sum(weight * miss * miss for weight, miss in zip((2, 3, 5, 4), misses, strict=True))


def grocer(x, rng, size, store):
    """Stock levels of ten fresh products that four stores share: minus the profit of three days.

    Each morning the shelves are filled up to the levels. Demand is lognormal with a common daily
    factor, 40% of unmet demand moves to the next product, and a part of what is left spoils.
    """
    footfall, taste = store
    usual = (30, 12, 22, 8, 40, 15, 10, 26, 18, 35)
    margins = (1.0, 3.0, 0.6, 4.0, 0.5, 2.0, 1.2, 1.5, 0.8, 0.9)
    losses = (0.8, 0.7, 1.5, 1.5, 0.4, 0.4, 2.0, 0.6, 1.2, 0.3)  # for each unit left overnight
    means = [footfall * mean * taste ** ((k - 4.5) / 4.5) for k, mean in enumerate(usual)]
    profit = 0.0
    for day, *shocks in draws(rng.standard_normal, size, 3, 11):
        crowd, unmet = 0.2 * day, 0.0
        for level, mean, margin, loss, shock in zip(x, means, margins, losses, shocks, strict=True):
            demand = mean * exp(crowd + 0.4 * shock) + 0.4 * unmet
            sold = smaller(demand, level)
            unmet, profit = demand - sold, profit + margin * sold - loss * (level - sold)
    return -profit


SIMULATORS = (
    Simulator(
        pid,
        ((0, 1.5, 10), (0, 0.1, 2), (0, 1, 20)),
        budget=800,
        blocks=3,
        floor=2e-3,
        scenarios=((0.8, 6.0), (1.0, 10.0), (1.3, 8.0), (0.7, 14.0)),
    ),
    Simulator(
        cartpole,
        ((0, 0.5, 8), (0, 1, 10), (10, 20, 60), (1, 8, 16)),
        budget=1200,
        blocks=6,
        floor=2e-3,
    ),
    Simulator(tandem, ((1, 3, 8),) * 6, budget=2400, blocks=16, floor=2e-3),
    Simulator(
        fares,
        ((40, 70, 160), (40, 90, 190), (50, 150, 240), (70, 220, 320), (90, 300, 400)),
        budget=4000,
        blocks=14,
        floor=5e-3,
        scenarios=((12, 0.8, 1.0), (16, 0.7, 0.85), (10, 0.6, 1.2), (18, 0.9, 1.05)),
    ),
    Simulator(epidemic, ((0, 0.3, 0.8),) * 5, budget=1000, blocks=12, floor=2e-3),
    Simulator(
        tennis,
        ((120, 205, 230), (100, 140, 210), (70, 110, 160)),
        budget=600,
        blocks=48,
        floor=5e-3,
    ),
    Simulator(
        moments,
        ((0, 1.5, 4), (0, 0.3, 0.95), (0.1, 0.8, 2), (0.05, 0.6, 1.5)),
        budget=1600,
        blocks=12,
        floor=2e-3,
    ),
    Simulator(
        grocer,
        ((0, 20, 70),) * 10,
        budget=3200,
        blocks=4,
        floor=2e-3,
        scenarios=((0.8, 1.0), (1.0, 1.4), (1.0, 0.7), (1.3, 1.1)),
    ),
)
