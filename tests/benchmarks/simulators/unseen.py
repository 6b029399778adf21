"""Four simulators that are kept out of all tuning. Do not read or run them while changing Auto."""

from .simulator import Simulator, clip, draws, exp, larger, smaller


def kalman(x, rng, size, scenario):
    """The noise levels and the gate of a tracking filter: the root mean square error in metres.

    The target manoeuvres in bursts, and a tenth of the readings are wild. The filter assumes a
    damped velocity, and clips each innovation at the gate, in its own standard deviations.
    """
    process, damping, gate = x
    place = speed = guess = pace = total = 0.0
    pp, pv, vv = 4.0, 0.0, 1.0
    steps = zip(
        draws(rng.standard_normal, size, 30, 2), draws(rng.random, size, 30, 2), strict=True
    )
    for (push, slip), (burst, wild) in steps:
        speed = 0.92 * speed + push * (0.4 + 1.6 * (burst < 0.15))
        place = place + speed
        reading = place + slip * (3.0 + 17.0 * (wild < 0.1))
        pv, vv = damping * pv, damping * damping * vv + process * process
        pp, pv = pp + 2 * pv + vv, pv + vv
        pace, spread = damping * pace, pp + 9.0
        reach = gate * spread**0.5
        innovation = clip(reading - guess - pace, -reach, reach)
        guess, pace = guess + pace + pp / spread * innovation, pace + pv / spread * innovation
        pp, pv, vv = pp * 9.0 / spread, pv * 9.0 / spread, vv - pv * pv / spread
        total = total + (guess - place) ** 2
    return (total / 30) ** 0.5


def bidding(x, rng, size, market):
    """Bids for seven audiences in first-price auctions in four markets: minus the day's surplus.

    Each audience comes up five times, against a lognormal best rival bid. The value of a won
    impression is random, and spending beyond the day's allowance costs half as much again.
    """
    rivalry, allowance = market
    values, rivals = (4, 9, 6, 12, 3, 8, 5), (1.5, 3.0, 3.5, 5.0, 1.0, 2.0, 2.5)
    mood, quality = draws(rng.standard_normal, size, 2)
    rivalry, spent, gained = rivalry * exp(0.15 * mood), 0.0, 0.0
    audiences = zip(x, values, rivals, draws(rng.standard_normal, size, 7, 5), strict=True)
    for bid, value, rival, shocks in audiences:
        relative = bid / (rival * rivalry)
        won = sum(exp(0.45 * shock) < relative for shock in shocks)
        spent, gained = spent + bid * won, gained + value * won
    return spent + 0.5 * larger(spent - allowance, 0.0) - gained * exp(0.1 * quality)


def fishery(x, rng, size, scenario):
    """A harvest rule with a reserve and a rate: minus the discounted utility of 30 years' catch.

    The stock, in kilotonnes, grows by a Ricker law with good and bad runs of years, and recovers
    poorly when it is small. The quota is the rate times a noisy survey's excess over the reserve.
    """
    reserve, rate = x
    stock, climate, weight, total = 60.0, 0.0, 1.0, 0.0
    for weather, survey in draws(rng.standard_normal, size, 30, 2):
        quota = rate * larger(stock * exp(0.3 * survey) - reserve, 0.0)
        catch = smaller(quota, 0.8 * stock)
        stock, climate = stock - catch, 0.5 * climate + 0.15 * weather
        stock = stock * exp(0.6 * (1 - stock / 100) - 2 / (stock + 4) + climate)
        total, weight = total + weight * catch / (1 + catch / 40), 0.97 * weight
    return -(total + 0.5 * weight * stock)


def routing(x, rng, size, scenario):
    """Offsets by which a dispatcher weighs five servers against a sixth: 16 jobs' mean minutes.

    A job joins the server with the least sum of its offset and a noisy estimate of its backlog. The
    servers differ in speed, which the dispatcher does not know, and job sizes are exponential.
    """
    offsets, slowness = (0.0, *x), (1.0, 0.5, 3.0, 1.5, 5.0, 0.7)
    free, now, total = [0.0] * 6, 0.0, 0.0
    jobs = draws(rng.standard_exponential, size, 16, 2)
    for (pause, work), slips in zip(jobs, draws(rng.standard_normal, size, 16, 6), strict=True):
        now = now + 0.3 * pause
        starts = [larger(time, now) for time in free]
        scores = [starts[k] + offsets[k] + 0.4 * slips[k] for k in range(6)]
        least, waiting = scores[0], True
        for score in scores[1:]:
            least = smaller(least, score)
        for server, slow in enumerate(slowness):
            chosen = waiting & (scores[server] == least)
            free[server] = starts[server] + chosen * (slow * work)
            total, waiting = total + chosen * (free[server] - now), waiting ^ chosen
    return total / 16


SIMULATORS = (
    Simulator(kalman, ((0.05, 2, 4), (0.5, 1, 1), (0.3, 4, 6)), budget=1000, blocks=12, floor=2e-3),
    Simulator(
        bidding,
        ((0, 2, 8),) * 7,
        budget=3600,
        blocks=6,
        floor=5e-3,
        scenarios=((0.8, 60.0), (1.0, 80.0), (1.25, 70.0), (1.0, 45.0)),
    ),
    Simulator(fishery, ((0, 30, 80), (0.05, 0.7, 1)), budget=400, blocks=8, floor=2e-3),
    Simulator(routing, ((-1.5, 0, 3),) * 5, budget=2000, blocks=6, floor=1e-2),
)
