from cassimg.studies.fingerprint import fingerprint


class Scaled:
    def __init__(self, gain):
        self.gain, self.calls = gain, 0

    def __call__(self, sensor, problem):
        self.calls += 1


def with_default(value):
    def method(sensor, problem, *, gain=value):
        pass

    return method


def test_the_parameters_of_an_object_count_but_not_its_counters():
    used = Scaled(1)
    used(None, None)
    assert fingerprint(used) == fingerprint(Scaled(1)) != fingerprint(Scaled(2))
    assert fingerprint(used.__call__) != fingerprint(Scaled(2).__call__)


def test_keyword_defaults_count():
    first, same, other = (fingerprint(with_default(value)) for value in (1, 1, 2))
    assert first == same != other
