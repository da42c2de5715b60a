"""A message is one ZeroMQ frame: the msgpack array [version, kind, field, field, ...]."""

from collections.abc import Callable
from functools import cache
from typing import Any, get_args

import msgpack
from pydantic import TypeAdapter

from isacnet_model.scenario import Scenario
from isacnet_nodes.wire.messages import Message

WIRE_VERSION = 1
CURVE_BYTES_PER_MESSAGE = 33  # command name, nonce, authenticator and flags

_KINDS: tuple[type, ...] = get_args(Message)
_KIND_NUMBERS = {kind: number for number, kind in enumerate(_KINDS)}
_LONGEST_LIST = 512  # above the node count; msgpack allocates for a list before it reads it


class BadMessage(Exception):
    """A peer's mistake, not ours. The argument is the name that it is counted under."""


def encode(message: Message) -> bytes:
    data: bytes = msgpack.packb((WIRE_VERSION, _KIND_NUMBERS[type(message)], *message))
    return data


def decode(data: bytes, longest_bytes: int) -> Message:
    if len(data) > longest_bytes:
        raise BadMessage("oversized")
    try:
        fields = msgpack.unpackb(
            data, use_list=False, max_array_len=_LONGEST_LIST, max_map_len=_LONGEST_LIST
        )
        if type(fields) is not tuple or type(fields[0]) is not int:
            raise BadMessage("malformed")
        if fields[0] != WIRE_VERSION:
            raise BadMessage("wrong_version")
        if type(fields[1]) is not int or fields[1] < 0:
            raise BadMessage("malformed")
        message: Message = _validator(fields[1])(fields[2:])
    except (ValueError, TypeError, IndexError, OverflowError, msgpack.UnpackException) as error:
        raise BadMessage("malformed") from error
    return message


@cache
def _validator(kind_number: int) -> Callable[[object], Any]:
    return TypeAdapter(_KINDS[kind_number]).validator.validate_python


def wire_bytes(encoded_bytes: int) -> int:
    """With ZeroMQ's framing: a flag byte, and a length of one byte or eight."""
    return encoded_bytes + (2 if encoded_bytes < 256 else 9)


def longest_message_bytes(scenario: Scenario) -> int:
    """More than any honest message of this scenario takes."""
    links, modes = len(scenario.tx) * len(scenario.rx), len(scenario.fusion.modes)
    # A mode's result has up to 16 states and their tracks.
    return (
        longest_payload_bytes(scenario.ofdm.res * scenario.most_elements)
        + 2**15
        + modes * (64 * links + 8192)
    )


def longest_task_bytes(scenario: Scenario) -> int:
    """The most decoded content that a worker is sent at once."""
    return len(scenario.rx) * longest_message_bytes(scenario)


def longest_payload_bytes(samples: int) -> int:
    """Room for a receiver's whole grids twice over, in double precision."""
    return 2**15 + 32 * samples
