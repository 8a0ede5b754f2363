"""Viper's pointer casts, for the type checker. The viper compiler has them built in."""


def ptr8(buffer: object) -> bytearray:
    return buffer  # type: ignore[return-value]


def ptr32(words: object) -> "list[int]":
    return words  # type: ignore[return-value]
