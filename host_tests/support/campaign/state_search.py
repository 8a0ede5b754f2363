"""Visits every reachable state of a World, judges every move, and looks for states that cannot be left."""

from collections import defaultdict, deque
from dataclasses import dataclass

from campaign import state_rules
from campaign.state_rules import Broken
from campaign.state_world import World

_MOST_STATES = 100_000


@dataclass
class Explored:
    states: list  # as World.view gives them
    paths: int  # runs of a move, each for all the inputs that take one path through the code and the rules
    edges: int


def explore(parts, inputs, exits=()):
    """Raises Broken, with the shortest way there. An exit is (name, inputs that suffice, where they lead)."""
    world = World(parts, inputs)
    rules = {
        "step": [getattr(state_rules, part + "_step") for part in parts],
        "restart": [state_rules.restart],
    }
    came_from = {world.start: None}
    views = {world.start: world.view(world.start)}
    queue, paths, edges = deque([world.start]), 0, set()
    while queue:
        old = queue.popleft()
        before = views[old]
        for move in world.moves():
            judges = rules.get(move.__name__, ())
            for new in world.outcomes(old, move):
                paths += 1
                after = views.get(new)
                if after is None:
                    after = views[new] = world.view(new)
                    came_from[new] = (old, move.__name__, world.paths.describe())
                    queue.append(new)
                    assert len(views) < _MOST_STATES, f"something counts without end: {new}"
                edges.add((id(before), id(after)))
                try:
                    for judge in judges:
                        judge(before, after, world.now, world)
                except Broken as broken:
                    last = _line(move.__name__, world.paths.describe(), after)
                    raise Broken(f"{broken}\n{_way_to(old, came_from, views)}\n{last}") from None
    for name, enough, arrived in exits:
        for state in _stuck(World(parts, enough), views, arrived):
            raise Broken(f"cannot be left: {name}\n{_way_to(state, came_from, views)}")
    return Explored(list(views.values()), paths, len(edges))


def _stuck(world, views, arrived):
    """The states from which no steps lead to one that has arrived. Only DEEP_SLEEP may restart."""
    leads_here, free = defaultdict(set), set()
    seen, work = set(views), list(views)
    while work:
        old = work.pop()
        view = world.view(old)
        if arrived(view):
            free.add(old)
            continue
        asleep = getattr(view, "state", "") == "DEEP_SLEEP"
        for move in [world.restart] if asleep else [world.step, world.save_settings]:
            for new in world.outcomes(old, move):
                leads_here[new].add(old)
                if new not in seen:
                    seen.add(new)
                    work.append(new)
    work = list(free)
    while work:
        found = leads_here[work.pop()] - free
        free |= found
        work += found
    return [state for state in views if state not in free]


def _line(move, inputs, view):
    return f"  {move} {inputs}\n    -> { ({name: value for name, value in vars(view).items() if value}) }"


def _way_to(state, came_from, views):
    lines = []
    while came_from[state]:
        before, move, inputs = came_from[state]
        lines.append(_line(move, inputs, views[state]))
        state = before
    return "\n".join(reversed(lines))
