"""The radar's error codes. The sheet allows three and names none; 0 is taken as a good echo."""

KNOWN_ERROR_CODES = (0, 1, 2)

_LABELS = {code: str(code) for code in range(16)}


def code_label(error_code: int) -> str:
    """Codes that no radar uses share a label, so that a bad file cannot make labels without end."""
    return _LABELS.get(error_code, "other")
