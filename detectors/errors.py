"""Errors that a user can act on."""


class HolterdError(Exception):
    """Base of every expected failure. The message is one line that names the cause."""


class InputError(HolterdError, ValueError):
    """An argument, setting, file or packet is not acceptable as given."""
