"""What CURVE costs beside a plain socket, in bytes and in processor time at both ends together."""

import contextlib
import statistics
import time
from unittest import mock

from isacnet_nodes.backends import sockets
from isacnet_nodes.wire.encoding import CURVE_BYTES_PER_MESSAGE, wire_bytes

# One receiver's encoded message in the paper's scenario, to the nearest few bytes.
MESSAGE_BYTES = {"plf": 50, "slf": 800, "slf-grid": 65_550}
WINDOW = 32  # messages in flight, as in a run
ROUNDS, ROUND_S = 21, 0.05


@contextlib.contextmanager
def mailbox_to_itself(encrypted):
    """Both kinds are on loopback, so that only the encryption differs."""
    with mock.patch.object(sockets, "is_loopback", lambda _: not encrypted):
        mailbox = sockets.Mailbox("127.0.0.1", None, sockets.Keys.fresh(), 2**17)
        mailbox.learn("self", mailbox.address)
        pass_window(mailbox, b"the handshake is not timed")
    with contextlib.closing(mailbox):
        yield mailbox


def pass_window(mailbox, data):
    for _ in range(WINDOW):
        mailbox.send("self", data)
    missing = WINDOW
    while missing:
        if not (arrived := len(list(mailbox.receive(timeout_s=5)))):
            raise TimeoutError("waited 5 s for a message on loopback")
        missing -= arrived


def seconds_per_message(mailbox, data):
    start, messages = time.process_time(), 0
    while (elapsed_s := time.process_time() - start) < ROUND_S:
        pass_window(mailbox, data)
        messages += WINDOW
    return elapsed_s / messages


def main():
    print("One fronthaul message with CURVE, against the same without")
    with mailbox_to_itself(False) as plain, mailbox_to_itself(True) as curve:
        for mode, size in MESSAGE_BYTES.items():
            data = bytes(size)
            rounds = [
                [seconds_per_message(mailbox, data) for mailbox in (plain, curve)]
                for _ in range(ROUNDS)
            ]
            plain_s, curve_s = map(statistics.median, zip(*rounds, strict=True))
            bytes_ratio = wire_bytes(size + CURVE_BYTES_PER_MESSAGE) / wire_bytes(size)
            print(
                f"  {mode}: {bytes_ratio:.3f} times the bytes, {curve_s / plain_s:.1f} times the "
                f"time ({curve_s * 1e6:.1f} against {plain_s * 1e6:.1f} µs)"
            )


if __name__ == "__main__":
    main()
