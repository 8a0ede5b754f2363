"""Makes a failing scenario as small as it can be while it still fails."""


def shrunk(scenario, fails):
    """No one event or setting can be left out of the result. fails takes a scenario."""
    while smaller := next(filter(fails, _smaller(scenario)), None):
        scenario = smaller
    return scenario


def _smaller(scenario):
    """Large cuts come first."""
    events, settings, duration_s = scenario["events"], scenario["settings"], scenario["duration_s"]
    for end_s in (round(duration_s / 2, 3), round(duration_s - 1, 3)):
        if end_s >= 1:
            yield scenario | {"duration_s": end_s, "events": [event for event in events if event[0] < end_s]}
    size = len(events)
    while size:
        for at in range(0, len(events), size):
            yield scenario | {"events": events[:at] + events[at + size :]}
        size //= 2
    for name in settings:
        yield scenario | {"settings": {other: settings[other] for other in settings if other != name}}
