"""Runs ordinary code on every combination of its inputs, at the cost of one run for each path through it.

An input starts as all of its values at once. A test that they do not agree on splits them in two, and the
code is run again for the other half. Values that the code never tells apart share a run.
"""

import operator


class Paths:
    """A depth-first search over the answers that a piece of code is given."""

    def __init__(self):
        self._trail = []
        self._at = 0
        self.left = {}  # of each input that has been split, the values still possible, as a mask

    def each(self):
        """Yields once for each path. The caller runs the code, from the same start each time."""
        trail = self._trail = []
        while True:
            self._at, self.left = 0, {}
            yield
            while trail and trail[-1]:
                trail.pop()
            if not trail:
                return
            trail[-1] = True

    def either(self):
        at = self._at
        self._at = at + 1
        if at == len(self._trail):
            self._trail.append(False)
        return self._trail[at]

    def describe(self):
        return {
            unknown.name: [value for bit, value in enumerate(unknown.values) if mask >> bit & 1]
            for unknown, mask in ((source(), mask) for source, mask in self.left.items())
        }


class Unknown:
    """One of a few values; or, with a source, a function of such an input."""

    __hash__ = None

    def __init__(self, paths, name, values, source=None):
        self.name, self.values = name, tuple(values)
        self._paths = paths
        self._source = source or (lambda: self)
        self._all = (1 << len(self.values)) - 1
        self._known = {}

    def pick(self):
        for value in self.values:
            if self._test(operator.eq, value):
                return value
        raise AssertionError("no value is left")

    def _test(self, compare, other):
        if type(other) is Unknown:
            other = other.pick()
        elif type(other) is Anything:
            return NotImplemented
        true = self._known.get((compare, other))
        if true is None:
            true = sum(bool(compare(value, other)) << bit for bit, value in enumerate(self.values))
            self._known[compare, other] = true
        paths = self._paths
        left = paths.left.get(self._source, self._all)
        if left & true in (0, left):
            return bool(left & true)
        answer = paths.either()
        paths.left[self._source] = left & true if answer else left & ~true
        return answer

    def _derive(self, function, *others):
        if others and type(others[0]) is Unknown:
            others = (others[0].pick(),)
        elif others and type(others[0]) is Anything:
            return others[0]
        if (function, others) not in self._known:
            values = [function(value, *others) for value in self.values]
            self._known[function, others] = Unknown(self._paths, self.name, values, self._source)
        return self._known[function, others]

    def __bool__(self):
        return self._test(_is_true, None)

    def __rsub__(self, other):
        return -self + other

    def __format__(self, specification):
        return "?"


def _is_true(value, _):
    return value


class Anything:
    """A count or a time of which nothing is known: every comparison comes out both ways."""

    __hash__ = None

    def __init__(self, paths):
        self._paths = paths

    def _either(self, *_):
        return self._paths.either()

    def _itself(self, *_):
        return self

    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __bool__ = _either
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __floordiv__ = __neg__ = _itself


def known(value):
    return value.pick() if type(value) is Unknown else value


def derived(value, function):
    return value._derive(function) if type(value) is Unknown else function(value)


def _give_operators():
    def comparison(compare):
        return lambda self, other: self._test(compare, other)

    def arithmetic(function):
        return lambda self, *others: self._derive(function, *others)

    for name in ("lt", "le", "gt", "ge", "eq", "ne"):
        setattr(Unknown, f"__{name}__", comparison(getattr(operator, name)))
    for name in ("neg", "abs", "invert", "add", "sub", "mul", "truediv", "floordiv", "and", "or", "rshift"):
        setattr(Unknown, f"__{name}__", arithmetic(getattr(operator, f"__{name}__")))
    for name in ("add", "mul", "and", "or"):  # these commute
        setattr(Unknown, f"__r{name}__", getattr(Unknown, f"__{name}__"))


_give_operators()
