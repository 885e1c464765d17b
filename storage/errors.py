"""What can go wrong with the database. No message holds a password."""


class StorageError(Exception):
    """Trying again will not help."""


class Unavailable(StorageError):
    """The database is down, locked or full. Trying again may help."""


class Fenced(StorageError):
    """Another worker wrote first, so nothing was written."""


class Superseded(Fenced):
    """The worker must start again from the database: another has put other settings in force, for one."""
