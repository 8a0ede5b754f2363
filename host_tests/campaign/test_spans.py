"""The monitor's sets of times agree with plain sets of whole seconds."""

from hypothesis import given, settings
from hypothesis import strategies as st

from campaign.spans import Spans

PAIRS = st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), max_size=5)


def seconds(spans):
    return {at for at in range(-5, 30) if at + 0.5 in spans}


@settings(derandomize=True, deadline=None, database=None)
@given(PAIRS, PAIRS, st.integers(0, 4))
def test_each_operator_does_what_it_would_do_second_by_second(first, second, wait):
    one, other = Spans(first), Spans(second)
    a, b = ({at for start, end in pairs for at in range(start, end)} for pairs in (first, second))
    assert (seconds(one | other), seconds(one & other), seconds(one - other)) == (a | b, a & b, a - b)
    assert seconds(one.lasting(wait)) == {at for at in a if a >= set(range(at - wait, at))}
    assert seconds(one.lingering(wait)) == {at + later for at in a for later in range(wait + 1)}
    held = set()
    for at in range(30):
        if at not in b and (at in a or at - 1 in held):
            held.add(at)
    assert seconds(one.until(other)) == held
