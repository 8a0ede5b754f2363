"""Runs ordinary code on every combination of its inputs, at the cost of one run for each path through it.

An input starts as all of its values at once. A test that they do not agree on splits them in two, and the
code is run again for the other half. Values that the code never tells apart share a run.
"""

import operator


class Merged(Exception):
    """This path has joined one that was followed to its end before."""


class Paths:
    """A depth-first search over the answers that a piece of code is given."""

    def __init__(self):
        self._trail = []
        self._at = 0
        self._junctions = {}
        self.left = {}  # of each input that has been split, the values still possible, as a mask

    def each(self):
        """Yields once for each path. The caller runs the code, from the same start each time."""
        trail = self._trail = []
        self._junctions = {}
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

    def merging(self, function, own_inputs, effects):
        """Wraps a function whose many paths have few results. Of those that end alike, only one goes on.

        effects() must give all that the function can change. What it has learned of own_inputs is forgotten,
        so that they may be anything again if other code reads them.
        """
        sources = [each._source for each in own_inputs if type(each) is Unknown]

        def merged(*arguments):
            way_in = tuple(self._trail[: self._at])
            result = function(*arguments)
            for source in sources:
                self.left.pop(source, None)
            junction = way_in, result, effects(), frozenset(self.left.items())
            way_through = self._trail[: self._at]
            if self._junctions.setdefault(junction, way_through) != way_through:
                raise Merged
            return result

        return merged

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
        self._true = sum(bool(value) << bit for bit, value in enumerate(self.values))
        self._derived = {}

    def pick(self):
        for value in self.values:
            if self == value:
                return value
        raise AssertionError("no value is left")

    def __bool__(self):
        paths, true = self._paths, self._true
        left = paths.left.get(self._source, self._all)
        if left & true == left:
            return True
        if not left & true:
            return False
        answer = paths.either()
        paths.left[self._source] = left & true if answer else left & ~true
        return answer

    def _derive(self, function, *others):
        """function of each value, and of the other operand if there is one."""
        if others and type(others[0]) is Unknown:
            others = (others[0].pick(),)
        elif others and type(others[0]) is Anything:
            return others[0]
        result = self._derived.get((function, others))
        if result is None:
            values = [function(value, *others) for value in self.values]
            result = self._derived[function, others] = Unknown(self._paths, self.name, values, self._source)
        return result

    def __rsub__(self, other):
        return -self + other

    def __format__(self, specification):
        return "?"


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
        return lambda self, other: bool(self._derive(compare, other))

    def arithmetic(function):
        return lambda self, *others: self._derive(function, *others)

    for name in ("lt", "le", "gt", "ge", "eq", "ne"):
        setattr(Unknown, f"__{name}__", comparison(getattr(operator, name)))
    commuting = ("add", "mul", "and", "or", "xor")
    for name in ("neg", "abs", "invert", "sub", "truediv", "floordiv", "rshift", *commuting):
        setattr(Unknown, f"__{name}__", arithmetic(getattr(operator, f"__{name}__")))
    for name in commuting:
        setattr(Unknown, f"__r{name}__", getattr(Unknown, f"__{name}__"))


_give_operators()
