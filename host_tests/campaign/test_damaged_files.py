"""Stored files with one damaged byte, and with a sound seal on content that is wrong."""

import json
import random

import pytest

from bms.records.sealing import seal, unseal
from campaign.stored import Starts, boot, hot, used
from ubms.monitoring.measurements import as_csv, read_trip

ODD = (None, True, "", "7", [], [1], {}, {"a": 1}, -1, 0, 0.5, 101, 65536, 2**70, -1e300, 1e300, float("nan"))
NOT_OBJECTS = ("", "{", "null", "7", '"text"', "[]", '[["n-cells", 4]]', "[" * 2000, '{"a":1}x')


def check_damage(places):
    sound = boot(used())
    assert len(sound.trips) == sound.life["trips"] == 8 and sound.learned["n-charges"] == 7
    dice, starts = random.Random(1), Starts()
    for name, at in places:
        data = bytearray(used()[name])
        others = [byte for byte in (0, 0xFF, 10) if byte != data[at]]
        data[at] = dice.choice([data[at] ^ 1 << dice.randrange(8), dice.choice(others)])
        found, expected = starts.boot(used() | {name: bytes(data)}), sound
        if name.startswith("trip."):
            expected = sound._replace(trips=sound.trips | {name: None})
        elif name.startswith("journal"):  # a lost line feed joins two entries
            lost, remaining = len(sound.journal) - len(found.journal), iter(sound.journal)
            assert lost in (1, 2) and all(entry in remaining for entry in found.journal), (name, at)
            expected = sound._replace(journal=found.journal)
        assert found == expected, (name, at)


def test_a_damaged_byte_costs_at_most_its_own_trip_or_journal_entry():
    dice = random.Random(2)
    sizes = sorted((name, len(data)) for name, data in used().items())
    check_damage((name, at) for name, size in sizes for at in (dice.randrange(11), dice.randrange(size), -1))


def test_a_start_that_is_not_repeated_gives_what_it_would_have_given():
    starts = Starts()
    for name in sorted(used()):
        for files in (used() | {name: b"damaged"}, used() | {name: used()[name][:-1]}):
            assert starts.boot(files) == boot(files), name


@pytest.mark.soak
def test_any_damaged_byte_costs_at_most_its_own_trip_or_journal_entry(capsys):
    places = [(name, at) for name in sorted(used()) for at in range(len(used()[name]))]
    check_damage(places)
    with capsys.disabled():
        print(f"\n{len(places)} damaged bytes in {len(used())} files")


def wrong_texts(record):
    """Each value left out, and replaced by each odd one; and so for the members of a list."""
    yield from NOT_OBJECTS
    values = json.loads(unseal(record))
    for key, value in values.items():
        yield json.dumps({other: values[other] for other in values if other != key})
        for odd in ODD:
            yield json.dumps(values | {key: odd})
        for at in range(len(value) if isinstance(value, list) else 0):
            yield json.dumps(values | {key: value[:at]})
            for odd in ODD:
                yield json.dumps(values | {key: [*value[:at], odd, *value[at + 1 :]]})


def check_content(stem, choose):
    texts = choose(list(wrong_texts(used()[stem + ".a"])))
    for text in texts:
        files = used() | {stem + copy: seal(text) for copy in (".a", ".b")}
        found = boot(files, [*hot(1.5), (4.5, "console", "bms save")], 6.5)
        assert found.complaints == [] and "firmware" not in found.faults, text
        if stem != "settings":  # odd settings may be valid, and then may keep the output off
            assert (found.output, found.faults) == (1, ""), text
            assert 0 < found.learned["a-full"] <= 1000, text
            assert all(found.learned[name] in range(65536) for name in ("n-charges", "n-charges-full")), text
            assert found.trips != boot(used()).trips and None not in found.trips.values(), text
    return len(texts)


@pytest.mark.parametrize("text", NOT_OBJECTS[:6] + ('{"v-cell-uv":9}', '{"n-cells":"4"}', '{"t-meas":NaN}'))
def test_sealed_settings_that_make_no_sense_keep_the_output_off(text):
    found = boot(used() | {"settings.a": seal(text), "settings.b": seal(text)}, cells=3)
    assert (found.output, found.faults, found.complaints) == (0, "configuration", [])


@pytest.mark.parametrize("stem", ["settings", "learned", "lifetime"])
def test_sealed_content_that_is_wrong_stops_nothing(stem):
    check_content(stem, lambda texts: random.Random(3).sample(texts, 15))


@pytest.mark.soak
@pytest.mark.parametrize("stem", ["settings", "learned", "lifetime"])
def test_any_sealed_content_that_is_wrong_stops_nothing(stem, capsys):
    count = check_content(stem, list)
    with capsys.disabled():
        print(f"\n{stem}: {count} wrong contents")


def test_a_sealed_trip_with_a_wrong_head_is_left_out_or_read_but_raises_nothing():
    head, rows = used()["trip.1"].split(b"\n", 1)
    read = [read_trip(seal(text) + b"\n" + rows) for text in wrong_texts(head)]
    assert read.count(None) > len(read) // 2
    assert all(as_csv(trip.rows) and "".join(trip.causes) is not None for trip in filter(None, read))
