"""Requests that differ from a sample in one place."""

import copy

NUMBERS = (0, -1, 1e-300, 5e-324, 1e-12, 1e12, 1e50, 1e154, 1e300, -1e300, 1.7e308, 10**30)
WRONG_TYPES = (None, True, "", "\x00\n=1", [], {}, [[]])


def places(value, path=()):
    """Each path with what lies there. Of a list of numbers, only the ends."""
    if path:
        yield path, value
    if isinstance(value, dict):
        for name, entry in value.items():
            yield from places(entry, (*path, name))
    elif isinstance(value, list):
        for index, entry in enumerate(value):
            if index in (0, len(value) - 1) or isinstance(entry, dict):
                yield from places(entry, (*path, index))


def replacements(value):
    if isinstance(value, int | float) and not isinstance(value, bool):
        yield from (*NUMBERS, -value, value * 100, value / 100)
    elif isinstance(value, list) and value:
        yield from (value[:1], value[::-1], value + value)
        if all(isinstance(entry, int | float) for entry in value):
            yield from ([entry * factor for entry in value] for factor in (0, 1e-300, 1e40, 1e300))
    yield from WRONG_TYPES


def replaced(body, path, value):
    body = parent = copy.deepcopy(body)
    for part in path[:-1]:
        parent = parent[part]
    parent[path[-1]] = value
    return body


def mutations(body):
    return [(path, new) for path, old in places(body) for new in replacements(old)]
