"""The radar's error codes.

The format sheet allows three codes and explains none. Code 0 is taken to mean a good echo.
"""

KNOWN_ERROR_CODES = (0, 1, 2)

_LABELS = {code: str(code) for code in range(16)}


def code_label(error_code: int) -> str:
    """Give the label under which an error code is counted.

    All codes outside 0 to 15 share one label, so that a bad file cannot make labels without end.
    """
    return _LABELS.get(error_code, "other")
