"""Reads a Type 5 tag's memory as a phone does, with ndeflib."""

import ndef


def read(memory):
    """The text of its one record, or None if it holds no message."""
    if memory[:4] != bytes.fromhex("e1402001") or not memory[5]:
        return None
    end = 6 + memory[5]
    assert memory[4] == 0x03 and memory[end] == 0xFE
    (record,) = ndef.message_decoder(memory[6:end], errors="strict")
    assert (record.language, record.encoding) == ("en", "UTF-8")
    return record.text
