"""Sensors on a circle locate a source, though each has only its own biased range readings."""

import numpy as np

SOURCE = np.array([3.0, -2.0])


def sensor(agent, agents):
    """Return a sensor's position, and the range that it reads on average."""
    angle = 2 * np.pi * agent / agents
    position = 10 * np.array([np.cos(angle), np.sin(angle)])
    bias = np.random.default_rng([0, agent]).uniform(-0.1, 0.4)
    return position, np.linalg.norm(SOURCE - position) + bias


def make(agent, agents):
    position, mean_range = sensor(agent, agents)
    rng = np.random.default_rng([1, agent])

    def misfit(x):
        """Take a fresh reading, and compare it with the distance to the guess `x`."""
        reading = mean_range + rng.normal(scale=0.1)
        return (np.linalg.norm(x - position) - reading) ** 2

    return misfit
