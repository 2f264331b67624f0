"""The error and the warning that torchvda raises on purpose."""


class InputError(ValueError):
    """The data or a setting cannot be used. The message is one line and names the cause."""


class ConvergenceWarning(UserWarning):
    """A fit reached an iteration limit before its tolerance."""
