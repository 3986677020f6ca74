"""Values that `json` can write."""

import math


def json_value(value: object, *, strict: bool) -> object:
    """Turn the arrays within nested dicts and lists into lists and numbers.

    Args:
        value: What is to be written.
        strict: Replace NaN and infinity by None. Python reads them from JSON, but other programs do not.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): json_value(item, strict=strict) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_value(item, strict=strict) for item in value]
    if strict and isinstance(value, float) and not math.isfinite(value):
        return None
    return value
