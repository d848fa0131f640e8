"""The errors that a user can cause. Pages and commands show their text and no traceback."""


class InputError(ValueError):
    """Bad data or settings. The message names the cause and the remedy."""


class MissingMetadataError(InputError):
    """The data lack something that the user can supply.

    `field` is the argument of `Dataset.with_metadata` that supplies it, so that a page can ask
    for exactly that.
    """

    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.field = field


class CancelledError(Exception):
    """A long computation stopped because its caller asked it to."""


class NoWorkersError(InputError):
    """A Dask cluster has no workers, and none is expected."""
