"""The two ways in which a command ends badly without a traceback."""


class BadInput(Exception):
    """Exit status 2. The text is one line that names the file, the place and the cause."""


class JobFailed(Exception):
    """Exit status 1: the input was good, and the work could not be done."""
