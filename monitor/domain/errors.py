"""Errors that the user can mend."""


class InputError(ValueError):
    """A setting, file or argument is wrong. The message names the place and the cause; commands print it as it is."""
