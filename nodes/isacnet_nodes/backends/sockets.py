"""ZeroMQ: each process binds one PULL socket, and connects a PUSH socket to each of its peers.

PUSH queues until its peer is there and never drops, so nothing is lost to a slow joiner. The
driver's window of frames in flight is what bounds the queues. Messages that wait for the same peer
go as the parts of one, which takes the same bytes and wakes it only once.
"""

import ipaddress
import random
import secrets
import socket
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import zmq
from zmq.auth.thread import ThreadAuthenticator

from isacnet_model.errors import InputError, RunError

_QUEUED = 64  # for each peer, before TCP holds it back
_RECEIVE_BATCH = 1024
# A message waits for company only until its sender has nothing to do, and within these limits.
_HOLD_S, _HOLD_BYTES = 0.02, 2**20
_MORE = int(zmq.DONTWAIT | zmq.SNDMORE)
_PROBE_S = 1.0
# Up to this many times the longest honest message is read and counted as oversized. Past it
# libzmq closes the connection, without allocating anything.
_OVERSIZE_FACTOR = 4


@dataclass(frozen=True)
class Keys:
    """One run's secrets. They are kept out of `repr`, and so out of logs."""

    server: tuple[bytes, bytes] = field(repr=False)  # CURVE: public, secret
    client: tuple[bytes, bytes] = field(repr=False)
    # It leads every message to or from the driver. Loopback has no CURVE, and without the seal
    # three stray bytes there could spell an order to stop.
    seal: bytes = field(repr=False)

    @classmethod
    def fresh(cls) -> Self:
        return cls(zmq.curve_keypair(), zmq.curve_keypair(), secrets.token_bytes(8))

    def callback(self, domain: str, client_key: bytes) -> bool:
        """The authenticator asks this of every peer."""
        return client_key == self.client[0]


class Mailbox:
    """Anything that is not on loopback is encrypted, and open only to holders of the keys."""

    def __init__(
        self, host: str, ports: tuple[int, int] | None, keys: Keys, longest_message_bytes: int
    ) -> None:
        self._keys, host = keys, numeric_host(host)
        self._context = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        self._peers: dict[str, str] = {}
        self._outboxes: dict[str, zmq.Socket[bytes]] = {}
        self._held: dict[str, list[bytes]] = {}
        self._held_bytes = 0
        self._authenticator: ThreadAuthenticator | None = None
        self._inbox = self._context.socket(zmq.PULL)
        self._inbox.ipv6 = ":" in host
        self._inbox.maxmsgsize = _OVERSIZE_FACTOR * longest_message_bytes
        self._inbox.rcvhwm = _QUEUED
        if not is_loopback(host):
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(credentials_provider=keys)
            self._inbox.curve_secretkey = keys.server[1]
            self._inbox.curve_server = True
        try:
            self.address = self._bind(f"[{host}]" if ":" in host else host, ports)
        except zmq.ZMQError as error:
            self.close()
            raise RunError(f"cannot listen on this host's address {host}: {error}") from error
        except BaseException:
            self.close()
            raise

    def _bind(self, host: str, ports: tuple[int, int] | None) -> str:
        if ports is None:
            self._inbox.bind(f"tcp://{host}:*")
            return self._inbox.getsockopt_string(zmq.LAST_ENDPOINT)
        # In random order, so that a restarted node seldom inherits its predecessor's traffic.
        candidates = list(range(ports[0], ports[1] + 1))
        random.SystemRandom().shuffle(candidates)
        for port in candidates:
            try:
                self._inbox.bind(f"tcp://{host}:{port}")
            except zmq.ZMQError as error:
                if error.errno != zmq.EADDRINUSE:
                    raise
            else:
                return f"tcp://{host}:{port}"
        raise InputError(f"cluster.ports: no port from {ports[0]} to {ports[1]} is free on {host}")

    def learn(self, name: str, address: str) -> None:
        """Note where a peer is now. The connection is made by the first message to it."""
        self.forget(name)
        self._peers[name] = address

    def forget(self, name: str) -> None:
        self._peers.pop(name, None)
        self._held.pop(name, None)
        if outbox := self._outboxes.pop(name, None):
            outbox.close()

    def send(self, name: str, data: bytes) -> None:
        """Never blocks. It goes out with the next `receive` or `flush`, at the latest."""
        if name not in self._peers:
            return
        self._held.setdefault(name, []).append(data)
        self._held_bytes += len(data)
        if self._held_bytes >= _HOLD_BYTES:
            self.flush()

    def flush(self) -> None:
        held, self._held, self._held_bytes = self._held, {}, 0
        for name, (*first, last) in held.items():
            if name not in self._outboxes:
                self._outboxes[name] = self._connect(self._peers[name])
            outbox = self._outboxes[name]
            for data in first:
                outbox.send(data, _MORE)
            outbox.send(last, zmq.DONTWAIT)

    def _connect(self, address: str) -> zmq.Socket[bytes]:
        outbox = self._context.socket(zmq.PUSH)
        outbox.sndhwm, outbox.ipv6 = 0, ":" in host_of(address)
        if not is_loopback(host_of(address)):
            outbox.curve_serverkey = self._keys.server[0]
            outbox.curve_publickey, outbox.curve_secretkey = self._keys.client
        outbox.connect(address)
        return outbox

    def receive(self, timeout_s: float) -> Iterator[bytes]:
        """What has arrived, waiting up to `timeout_s` for the first message."""
        self.flush()
        if not self._inbox.poll(round(1000 * timeout_s)):
            return
        flush_at = time.monotonic() + _HOLD_S
        for _ in range(_RECEIVE_BATCH):
            try:
                data = self._inbox.recv(zmq.DONTWAIT)
            except zmq.Again:
                return
            yield data
            if (now := time.monotonic()) >= flush_at:
                self.flush()
                flush_at = now + _HOLD_S

    def close(self, flush_s: float = 0) -> None:
        if flush_s:
            self.flush()
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.destroy(linger=round(1000 * flush_s))


def host_of(address: str) -> str:
    """The host in tcp://HOST:PORT."""
    return address.removeprefix("tcp://").rpartition(":")[0].strip("[]")


def numeric_host(host: str) -> str:
    """Ray lets a host go by its name, and ZeroMQ binds to numbers only."""
    return str(socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)[0][4][0])


def is_loopback(host: str) -> bool:
    return ipaddress.ip_address(host).is_loopback


def host_answers(address: str) -> bool:
    """Its kernel accepts or refuses a connection, whatever state the process there is in."""
    port = int(address.rpartition(":")[2])
    try:
        socket.create_connection((host_of(address), port), _PROBE_S).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return True
