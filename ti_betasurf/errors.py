"""The one exception that users are meant to see."""


class BetasurfError(Exception):
    """A problem the user can cure. The message is one paragraph: the file, the cause, the cure."""
