"""What can go wrong with input, each said in one line that a user can act on."""


class ReadError(ValueError):
    """A file or reply holds nothing that can be read. The message says where, why and what to do."""
