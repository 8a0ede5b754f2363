"""What can go wrong in the ordinary way."""


class Refused(Exception):
    """A command or a value was not taken, and nothing changed. The text says why, in one line."""


class NoData(Exception):
    """The front end gave no trustworthy answer, even when asked again."""
