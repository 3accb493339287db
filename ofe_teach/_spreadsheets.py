"""Keep a user's text from being run as a formula."""

import re

# Where the decimal mark is a comma, Excel also starts a new cell after each semicolon.
_FORMULA = re.compile(r'^(?=\s*[=+\-@]|[\t\r\n])|(?<=;)(?=[\s"]*[=+\-@])')


def as_text(text: str) -> str:
    """An apostrophe makes a spreadsheet show what follows it, and not run it."""
    return _FORMULA.sub("'", text)
