"""The one exception that the package raises for bad input."""


class EchoError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the cure."""
