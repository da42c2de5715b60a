"""The errors that users see. Each message stands alone and names the cause."""


class InputError(ValueError):
    """Bad input or an impossible request. The command line exits with status 2."""


class RunError(RuntimeError):
    """A run that could not be carried through. The command line exits with status 1."""
