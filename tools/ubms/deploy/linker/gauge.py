"""A step of version 0.1.0, kept for programs that call it. The gauge needs no step of its own now."""

from ubms.deploy.linker.program import Program


def put_in(program: Program) -> None:
    """Leaves the program as it is, which that version also did when it could not shrink the gauge."""
