"""The method that made some rows of the finished folder. Its source must stay as it is."""


def first(sensor, problem):
    return [0], [1.0]
