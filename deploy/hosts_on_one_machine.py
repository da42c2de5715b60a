"""Run a command against a Ray cluster of several hosts that all live on this Linux machine.

    sudo .venv/bin/python deploy/hosts_on_one_machine.py .venv/bin/isacnet run --address auto

Host N is the network namespace `hostN`. It has the address 10.77.0.N on its `eth0`, and offers
the Ray resource `hostN`. Its cable is `portN` in the namespace `switch`. The command runs on
host 1, the head. Nothing leads out of this network, and all of it ends when the command does.
"""

import argparse
import ctypes
import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

from isacnet_nodes.backends.ray_session import private_environment, private_folder

UNSHARE = ("unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc")
CLONE_NEWNET = 0x40000000


def call(line: str) -> None:
    subprocess.run(line.split(), check=True, timeout=30)


def address_of(host: int) -> str:
    return f"10.77.0.{host}"


def build_network(hosts: int, folder: Path) -> None:
    call("mount -t tmpfs tmpfs /run")  # where `ip netns` keeps its names
    (folder / "hosts").write_text(f"127.0.0.1 localhost {os.uname().nodename}\n::1 localhost\n")
    (folder / "resolv.conf").write_text("nameserver 127.0.0.1\n")
    for name in ("hosts", "resolv.conf"):
        if Path("/etc", name).exists():  # a link into /run has just lost its target
            call(f"mount --bind {folder / name} /etc/{name}")
    call("ip netns add switch")
    call("ip -n switch link add bridge0 up type bridge")
    for n in range(1, hosts + 1):
        call(f"ip netns add host{n}")
        call(f"ip -n switch link add port{n} type veth peer name eth0 netns host{n}")
        call(f"ip -n switch link set port{n} master bridge0 up")
        call(f"ip -n host{n} address add {address_of(n)}/24 dev eth0")
        call(f"ip -n host{n} link set eth0 up")
        call(f"ip -n host{n} link set lo up")


def enter(host: int) -> None:
    """Processes that this thread starts from now on are on that host."""
    with Path(f"/run/netns/host{host}").open() as namespace:
        if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), f"cannot enter host{host}")


def start_ray(hosts: int) -> str:
    """Returns the head's address."""
    enter(1)
    from ray.cluster_utils import Cluster

    logging.getLogger("ray").setLevel(logging.ERROR)
    cluster = Cluster(shutdown_at_exit=False)  # the kernel ends them all with this process
    for n in range(1, hosts + 1):
        enter(n)
        cluster.add_node(
            node_ip_address=address_of(n),
            num_cpus=2,
            resources={f"host{n}": 100, "TPU": 0},
            include_dashboard=False,
            include_log_monitor=False,
            no_monitor=True,
        )
    enter(1)
    return str(cluster.address)


def run_on_hosts(hosts: int, command: list[str]) -> int:
    with private_folder() as folder, private_environment(folder):
        build_network(hosts, folder)
        os.environ["RAY_ADDRESS"] = start_ray(hosts)
        signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the command to answer
        child = subprocess.Popen(command)
        while (ended := os.wait())[0] != child.pid:  # as process 1, this inherits every orphan
            pass
        status = os.waitstatus_to_exitcode(ended[1])
        return status if status >= 0 else 128 - status


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--hosts", type=int, default=3, choices=range(1, 33), metavar="1..32")
    parser.add_argument("--unshared", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("command", nargs=argparse.REMAINDER)
    arguments = parser.parse_args()
    if not arguments.command:
        parser.error("name a command to run")
    if os.geteuid() != 0:
        parser.error("making network namespaces takes root")
    if not arguments.unshared:
        os.execvp(UNSHARE[0], [*UNSHARE, sys.executable, __file__, "--unshared", *sys.argv[1:]])
    sys.exit(run_on_hosts(arguments.hosts, arguments.command))


if __name__ == "__main__":
    main()
