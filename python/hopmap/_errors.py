"""The package's exceptions."""


class HopmapError(Exception):
    """A call failed. The text names the file and the cause, with a line for each problem."""

    __module__ = "hopmap"


class InputError(HopmapError, ValueError):
    """A wrong call or unusable input, which the user can mend."""

    __module__ = "hopmap"
