"""Records in small pieces have the bytes of format 1, and read the same wherever they are cut."""

import json
import random

import pytest

from bms.base import chunked_io
from bms.records.settings_files import Mirrored
from boards.sim.disk import Disk
from records import record

TEXTS = ("", ",", 'a,"b', 'x", "y":1,', "}", "Bär\\", "1:2," * 60)


def objects(count):
    dice = random.Random(1)
    kinds = (*TEXTS, 0, -1.5, 2**64 - 1, None, True, [], list(TEXTS), {"a": 1, "b": {"c": 2, "d": [3, "e"]}})
    for _ in range(count):
        yield {f"{dice.choice(TEXTS[:5])}{n}": dice.choice(kinds) for n in range(dice.randrange(30))}


def test_a_record_has_the_bytes_that_the_first_release_wrote():
    for values in objects(50):
        disk = Disk({})
        Mirrored(disk, "x").save(values)
        items = ",".join(json.dumps(name) + ":" + json.dumps(values[name]) for name in sorted(values))
        assert disk.files == dict.fromkeys(("x.a", "x.b"), record("{" + items + "}"))
        assert b"".join(chunked_io.encode(values.items(), b" ")).decode() == json.dumps(values)


@pytest.mark.parametrize("layout", [{}, {"separators": (",", ":")}, {"indent": 1}, {"ensure_ascii": False}])
def test_json_reads_the_same_wherever_it_is_cut(layout):
    for size, values in enumerate(objects(60), 1):
        data = json.dumps(values, **layout).encode()
        assert dict(chunked_io.decode(data[at : at + size] for at in range(0, len(data), size))) == values


@pytest.mark.parametrize("text", [b"", b'["a","b"]', b'{"a":1,"b"', b'{"a":1},"b":2}', b'{,"a":1}', b"\xff"])
def test_what_is_no_json_object_is_refused(text):
    with pytest.raises(ValueError, match="JSON object"):
        dict(chunked_io.decode([text[:5], text[5:]]))
