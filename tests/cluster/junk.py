"""Seeded messages that no node may accept."""

import random
import struct

import msgpack

from isacnet_nodes.wire import messages
from isacnet_nodes.wire.encoding import WIRE_VERSION, BadMessage, decode, encode

_LINK = messages.LinkResult("ok", 40, 52, 0.001)
_ARRAY = messages.Array("<f8", (2,), bytes(16))
HONEST = [
    messages.Uplink(1, 700, 0, 1, (0,), bytes(range(40))),
    messages.Air(0, 3, 0, (bytes(64),)),
    messages.Echo(0, 3, bytes(64)),
    messages.Tick(3, 0, ("rx1",), messages.PlanRequest(1, 28, 0)),
    messages.PlanRequest(0, 0, 0),
    messages.PlanPush(1, 9, (messages.PackedPilots((1, 1), bytes(8), bytes(16)),), (), ("plf",)),
    messages.Planned(1, 9, notes=("note",)),
    messages.Refusal("no plan"),
    messages.Feedback(((messages.Load(1, 52, 0),),), 1.5, (1.0, 2.0), None),
    messages.Fused(3, 0, (messages.ModeResult("ok", bytes(32), links=(_LINK,)),)),
    messages.Down("rx1"),
    messages.Peers({"fusion": "nowhere"}),
    messages.Alive("rx1", 0, 0.0, {"late": 1}, False),
    messages.Stall(),
    messages.Stop(),
    messages.Failure(3, "it raised"),
    messages.Task(3, 0, 1, (messages.Decoded(0, _ARRAY, _ARRAY, None, (_ARRAY, None)),), 9.5, None),
    messages.Estimated(3, 1, "ok", bytes(168), False, ("good",)),
]
# A few bytes each, whose headers promise gigabytes or a bottomless nest.
BOMBS = [
    *(start + bytes([code]) + struct.pack(">I", 2**31 - 1) for code in b"\xc6\xc9\xdb\xdd\xdf"
      for start in (b"", b"\x98\x01\x00")),
    b"\x91" * 50_000,
    b"\xdc\x02\x00" * 5000,
    msgpack.packb((WIRE_VERSION, 8, [[None] * 250] * 500, None, (), None)),
]  # fmt: skip


def _value(draw, depth=0):
    leaves = [None, True, -1, 0, 2**63, float("nan"), 1e300, "", "é", draw.randbytes(8)]
    if depth > 2 or draw.random() < 0.7:
        return draw.choice([*leaves, draw.randrange(300), msgpack.ExtType(5, b"x")])
    items = [_value(draw, depth + 1) for _ in range(draw.randrange(5))]
    return items if draw.random() < 0.7 else dict(enumerate(items))


def _damaged(draw):
    data = bytearray(encode(draw.choice(HONEST)))
    fields = list(msgpack.unpackb(data))
    match draw.randrange(6):
        case 0:
            return draw.randbytes(draw.randrange(200))
        case 1:
            return bytes(data[: draw.randrange(len(data))])
        case 2:
            return bytes(data) + draw.randbytes(draw.randrange(1, 9))
        case 3:
            for _ in range(draw.randrange(1, 4)):
                data[draw.randrange(len(data))] = draw.randrange(256)
            return bytes(data)
        case 4:
            fields[draw.randrange(len(fields))] = _value(draw)
            return msgpack.packb(fields)
    shaped = [_value(draw) for _ in range(draw.randrange(8))]
    return msgpack.packb([WIRE_VERSION, draw.randrange(-2, 20), *shaped])


def damaged(count, seed):
    """Damage can leave a message that still reads."""
    draw = random.Random(seed)
    return [_damaged(draw) for _ in range(count)]


def of_other_versions(count):
    return [
        msgpack.packb([WIRE_VERSION + 1 + n, *msgpack.unpackb(encode(HONEST[n % len(HONEST)]))[1:]])
        for n in range(count)
    ]


def verdict(data, longest_bytes):
    """The message, or the cause that it is dropped for."""
    try:
        return decode(data, longest_bytes)
    except BadMessage as cause:
        return str(cause)
