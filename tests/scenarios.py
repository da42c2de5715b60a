"""Scenarios that the tests share."""

import tomllib
from importlib.resources import files

from isacnet_model.scenario import Scenario


def paper(**changes):
    """The paper's scenario. A dict is laid over that table; anything else replaces the key."""
    content = tomllib.loads((files("isacnet") / "_examples/default.toml").read_text())
    for key, value in changes.items():
        content[key] = content.get(key, {}) | value if isinstance(value, dict) else value
    return Scenario(**content)


def stations(*positions_m):
    return [{"position_m": position_m} for position_m in positions_m]
