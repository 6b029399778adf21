"""Ranks on two hosts, which are network namespaces joined by one cable."""

import shlex
import sys
from pathlib import Path

import pytest

from tests.cluster.support import Host, outcome, require
from tests.mpi import launch
from tests.programs.processes import wait_for

ADDRESSES = ("192.0.2.1", "192.0.2.2")
# MPI libraries look for interfaces in /sys, which shows those of whoever mounted it.
OWN_SYS = ["unshare", "--mount", "sh", "-c", 'mount -t sysfs sysfs /sys && exec "$@"', "sh"]
RANKS, DIM, STEPS = 4, 200, 200
RUN = [
    *("-m", "mpizo.run", "--problem=quadratic", f"--dim={DIM}", "--graph=ring", "--seed=3"),
    *("--method=kernel-two-point", "--alpha=1", "--step=0.001", f"--budget={2 * STEPS}"),
]


def is_plugged_in(host):
    return "state UP" in host.run("ip", "link", "show", "cable").stdout


@pytest.fixture
def hosts():
    require()
    only_tcp = {
        "FI_PROVIDER": "tcp",
        "FI_TCP_IFACE": "cable",
        "UCX_TLS": "tcp,self",
        "UCX_NET_DEVICES": "cable",
    }
    with Host("first", **only_tcp) as first, Host("second", **only_tcp) as second:
        far_end = ["peer", "name", "cable", "netns", second.pid]
        first.run("ip", "link", "add", "cable", "type", "veth", *far_end)
        for host, address in zip((first, second), ADDRESSES, strict=True):
            host.run("ip", "address", "add", f"{address}/24", "dev", "cable")
            host.run("ip", "link", "set", "cable", "up")
            host.enter += OWN_SYS
        # The kernel takes up to a second to see the link, and MPI ignores the cable until then.
        wait_for(lambda: all(map(is_plugged_in, (first, second))), "the cable's link")
        yield first, second


def stand_in_for_ssh(path, hosts):
    lines = ["#!/bin/sh", 'while [ "${1#-}" != "$1" ]; do shift; done', "host=$1; shift"]
    for address, host in zip(ADDRESSES, hosts, strict=True):
        lines.append(f'[ "$host" = {address} ] && exec {shlex.join(host.enter)} sh -c "$*"')
    path.write_text("\n".join([*lines, "exit 255\n"]))
    path.chmod(0o755)
    return path


def received(host):
    """Return the bytes that came over the cable, and the TCP segments and UDP datagrams."""
    net = Path(f"/proc/{host.pid}/net")
    cable = int((net / "dev").read_text().partition("cable:")[2].split()[0])
    rows = [line.split() for line in (net / "snmp").read_text().splitlines()]
    counts = {
        n[0]: dict(zip(n, v, strict=True)) for n, v in zip(rows[::2], rows[1::2], strict=True)
    }
    return cable, int(counts["Tcp:"]["InSegs"]), int(counts["Udp:"]["InDatagrams"])


@pytest.mark.timeout(300)
def test_two_hosts_give_the_result_of_one(hosts, tmp_path):
    ssh = stand_in_for_ssh(tmp_path / "ssh", hosts)
    slots = ",".join(f"{address}:{RANKS // 2}" for address in ADDRESSES)
    if launch.is_open_mpi():
        flags = ["--host", slots, "--mca", "plm_ssh_agent", ssh, "--bind-to", "none"]
        flags += ["--mca", "pml", "ob1", "--mca", "btl", "tcp,sm,self"]
    else:
        flags = ["-hosts", slots, "-launcher", "ssh", "-launcher-exec", ssh, "-iface", "cable"]
    spread = [launch.MPIEXEC, *flags, "-n", RANKS, sys.executable]
    hosts[0].run(*spread, *RUN, "--out=two", cwd=tmp_path)
    done = launch.run(RANKS, *RUN, "--out=one", cwd=tmp_path)

    assert done.returncode == 0, done.stderr
    assert outcome(tmp_path / "two") == outcome(tmp_path / "one")
    assert outcome(tmp_path / "two")["nit"] == STEPS
    for host in hosts:
        # Two of the ring's links cross the cable, and each carries an iterate a step, both ways.
        cable, segments, datagrams = received(host)
        assert cable > 2 * STEPS * DIM * 8
        assert segments > 2 * STEPS
        assert datagrams == 0
