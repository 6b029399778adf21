"""Simulate one repair workshop, and print what it costs an hour.

Usage: python workshop.py DEMAND_FILE SITE INSPECT_RATE REPAIR_RATE SEED

Items arrive at random and queue for inspection. Some then queue for repair. Faster stations cost
more, and so does every hour that an item spends in the workshop. The program knows nothing of
mpizo.
"""

import csv
import random
import sys
from pathlib import Path

import simpy

HOURS = 300
INSPECT_COST, REPAIR_COST = 1.0, 2.0  # An hour, for each item an hour that the station can handle.
DELAY_COST = 6.0  # For each hour of each item.


def hourly_cost(arrival_rate, faulty_share, inspect_rate, repair_rate, seed):
    rng, clock = random.Random(seed), simpy.Environment()
    inspection, repair = simpy.Resource(clock), simpy.Resource(clock)
    stays = []

    def visit(station, rate):
        with station.request() as turn:
            yield turn
            yield clock.timeout(rng.expovariate(rate))

    def item():
        arrived = clock.now
        yield from visit(inspection, inspect_rate)
        if rng.random() < faulty_share:
            yield from visit(repair, repair_rate)
        stays.append(clock.now - arrived)

    def arrivals():
        while clock.now < HOURS:
            clock.process(item())
            yield clock.timeout(rng.expovariate(arrival_rate))

    clock.process(arrivals())
    clock.run()
    return INSPECT_COST * inspect_rate + REPAIR_COST * repair_rate + DELAY_COST * sum(stays) / HOURS


def main(demand_file, site, inspect_rate, repair_rate, seed):
    sites = list(csv.DictReader(Path(demand_file).read_text().splitlines()))
    if int(site) >= len(sites):
        sys.exit(f"{demand_file} has {len(sites)} sites. Start at most that many ranks.")
    row = sites[int(site)]
    demand = float(row["arrivals_per_hour"]), float(row["faulty_share"])
    print(f"Workshop {row['site']}")
    print(hourly_cost(*demand, float(inspect_rate), float(repair_rate), int(seed)))


if __name__ == "__main__":
    main(*sys.argv[1:])
