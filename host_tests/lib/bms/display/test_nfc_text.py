import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import phone
from bms.base import faults
from bms.display import nfc_text
from bms.protocols import ndef
from bms.shared.data_quality import FRESH
from bms.shared.store import Store


def store_with(ma=-2500, dc=235, mv=11875):
    store = Store()
    store.state, store.soc_pct = "NORMAL", 64.0
    store.scan.outcome = FRESH
    store.mean.value, store.sample.pack_dc, store.sample.output_mv = ma, dc, mv
    store.values.update({"s-charge": 64, "s-health": 100, "n-charges": 7})
    return store


def shown(store):
    return phone.read(ndef.image(nfc_text.text(store))).split("\n")


def test_the_lines_are_nxps():
    assert shown(store_with()) == [
        "v-out: 11.875v",
        "c-batt: 023.5C",
        "s-charge: 064%",
        "s-health: 100%",
        "i-out: -02.500A",
        "n-charges: 00007",
        "batt-id: 000",
        "model-id: 00000000000000000000",
        "state: NORMAL",
    ]


@pytest.mark.parametrize(
    ("ma", "dc", "amps", "celsius"),
    [(-500, -5, "-00.500", "-00.5"), (-250_001, -400, "-250.001", "-40.0"), (1, None, "000.001", "xxx.x")],
)
def test_negative_values_keep_their_sign(ma, dc, amps, celsius):
    lines = shown(store_with(ma, dc))
    assert (lines[4], lines[1]) == (f"i-out: {amps}A", f"c-batt: {celsius}C")


def test_the_longest_status_fills_the_sram_and_keeps_the_first_cause():
    store = store_with(-300_000, -400, 1_000_000)
    store.values["model-id"] = 2**64 - 1
    for bit in range(len(faults.NAMES)):
        store.trip(1 << bit, "cell 255 at 4.300 V, limit 4.230 V")
    assert len(ndef.image(nfc_text.text(store))) == 256
    lines = shown(store)
    assert (lines[0], lines[7]) == ("v-out: 1000.000v", "model-id: 18446744073709551615")
    assert lines[-2] == "cell-overvoltage: cell 255 at 4.300 V, limit 4.230 V, at 0.0 s"
    assert lines[-1].startswith("also: cell-under") and lines[-1].endswith("...")


@pytest.mark.parametrize("letter", "xé€")
def test_a_text_of_any_length_decodes(letter):
    for count in range(260):
        text, image = letter * count, ndef.image(letter * count)
        assert len(image) <= 256 and not len(image) % 4
        fits = len(text.encode()) <= 242
        assert phone.read(image) == (text if fits else letter * (239 // len(letter.encode())) + "...")


def stages(old, new):
    memory = bytearray(ndef.image(old).ljust(256, b"\0"))
    for at, data in ndef.updates(ndef.image(old), ndef.image(new)):
        assert not at % 4 and not len(data) % 4 and len(data) <= 24
        memory[at : at + len(data)] = data
        yield phone.read(bytes(memory))


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.data(), st.integers(1, 70))
def test_a_phone_that_interrupts_an_update_finds_whole_lines_or_nothing(data, size):
    old = data.draw(st.text("ab\n", min_size=size, max_size=size))
    new = data.draw(st.text("ab\n", min_size=size, max_size=size + 1))
    seen = [old, *stages(old, new)]
    assert seen[-1] == new
    for text in filter(None, seen):
        assert set(text.split("\n")) <= {*old.split("\n"), *new.split("\n")}


def test_changing_numbers_never_take_the_message_away():
    old, new = store_with(-1, -1, 9999), store_with(1, 1, 10_000)
    new.values.update({"s-charge": 100, "s-health": 127, "n-charges": 10, "batt-id": 255})
    seen = list(stages(nfc_text.text(old), nfc_text.text(new)))
    assert len(seen) == 7 and all(seen)


def test_a_simulated_pack_says_so():
    store = store_with()
    store.notice = "SIMULATED PACK"
    assert shown(store)[-2:] == ["state: NORMAL", "SIMULATED PACK"]
