"""Read a file of measurements as a job without scenarios does."""

from mpizo.tables.files import ObservationFiles


def observations_in(path, most):
    return ObservationFiles([path], [{}], most).of(0)
