"""The two ways in which a call can fail."""


class InputError(ValueError):
    """A scenario, a file or an argument was refused. Nothing has been run or changed."""


class RunError(RuntimeError):
    """The run itself failed. Its folder holds the results so far, marked incomplete."""
