"""The errors that a user can cause."""


class QgnnError(ValueError):
    """Bad input or a missing tool. The message names the cause and the remedy."""


class Diverged(QgnnError):
    """One training gave no finite score. A search or a table can go on without it."""
