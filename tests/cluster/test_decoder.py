"""The decoder gives a message or a cause, whatever the bytes."""

import tracemalloc
from collections import Counter
from typing import get_args

import pytest

from cluster import junk
from isacnet_nodes.wire.encoding import encode
from isacnet_nodes.wire.messages import Message

LONGEST_BYTES = 200_000


def test_every_kind_of_message_comes_back_as_it_was_sent():
    assert tuple(map(type, junk.HONEST)) == get_args(Message)
    for message in junk.HONEST:
        decoded = junk.verdict(encode(message), LONGEST_BYTES)
        assert (type(decoded), decoded) == (type(message), message)


def test_damaged_messages_are_dropped_or_read_as_sound_ones():
    causes = Counter()
    for data in junk.damaged(20_000, seed=1):
        found = junk.verdict(data, LONGEST_BYTES)
        if isinstance(found, str):
            causes[found] += 1
        else:
            assert junk.verdict(encode(found), LONGEST_BYTES) == found
    assert causes.keys() == {"malformed", "wrong_version"}
    assert causes.total() > 17_000


def test_other_versions_and_oversized_messages_are_named_as_such():
    others = junk.of_other_versions(1000)
    assert {junk.verdict(data, LONGEST_BYTES) for data in others} == {"wrong_version"}
    long = encode(junk.HONEST[0]._replace(payload=bytes(LONGEST_BYTES)))
    assert junk.verdict(long, LONGEST_BYTES) == "oversized"


@pytest.mark.parametrize("bomb", junk.BOMBS, ids=lambda bomb: bomb[:4].hex())
def test_a_header_that_promises_much_allocates_little(bomb):
    tracemalloc.start()
    try:
        assert junk.verdict(bomb, LONGEST_BYTES) == "malformed"
        assert tracemalloc.get_traced_memory()[1] < 8 * 2**20
    finally:
        tracemalloc.stop()
