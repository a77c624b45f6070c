"""Runs a command under a unit's system-call rules: `python confined.py UNIT COMMAND...`.

The rules are read from the unit file, and systemd itself says what each group of calls holds.
"""

import errno
import mmap
import os
import socket
import subprocess
import sys
from pathlib import Path

import pyseccomp as seccomp

REFUSE = seccomp.ERRNO(errno.EPERM)


def directives(unit, name):
    lines = Path(unit).read_text().splitlines()
    return [line.partition("=")[2] for line in lines if line.startswith(f"{name}=")]


def call_groups():
    listing = subprocess.run(["systemd-analyze", "syscall-filter"], capture_output=True, text=True)
    groups = {}
    for line in listing.stdout.splitlines():
        if line.startswith("@"):
            members = groups[line.strip()] = []
        elif line.strip() and not line.strip().startswith("#"):
            members.append(line.strip())
    return groups


def allowed_calls(unit):
    """Later lines add to the list, or with "~" take from it."""
    groups = call_groups()

    def expanded(names):
        return {c for name in names for c in (expanded(groups[name]) if name[0] == "@" else [name])}

    allowed = expanded(["@default"])
    for line in directives(unit, "SystemCallFilter"):
        named = expanded(line.lstrip("~").split())
        allowed = allowed - named if line.startswith("~") else allowed | named
    return allowed


def restrictions(unit):
    """The other directives that systemd enforces with seccomp."""
    rules = seccomp.SyscallFilter(seccomp.ALLOW)
    families = {getattr(socket, n) for n in directives(unit, "RestrictAddressFamilies")[0].split()}
    for family in set(range(64)) - families:
        rules.add_rule(
            seccomp.ERRNO(errno.EAFNOSUPPORT), "socket", seccomp.Arg(0, seccomp.EQ, family)
        )
    if directives(unit, "MemoryDenyWriteExecute") == ["yes"]:
        both = mmap.PROT_EXEC | mmap.PROT_WRITE
        for call, bits in (("mmap", both), ("mprotect", mmap.PROT_EXEC)):
            rules.add_rule(REFUSE, call, seccomp.Arg(2, seccomp.MASKED_EQ, bits, bits))
    if directives(unit, "RestrictRealtime") == ["yes"]:
        for policy in (os.SCHED_FIFO, os.SCHED_RR):
            rules.add_rule(REFUSE, "sched_setscheduler", seccomp.Arg(1, seccomp.EQ, policy))
    return rules


def allow_list(unit):
    assert directives(unit, "SystemCallErrorNumber") == ["EPERM"]
    allowed, known = allowed_calls(unit), call_groups()["@known"]
    # As in systemd, a call that is newer than its tables fails as if the kernel lacked it.
    rules = seccomp.SyscallFilter(seccomp.ERRNO(errno.ENOSYS))
    for call in {*known, *allowed}:
        if seccomp.resolve_syscall(seccomp.Arch.NATIVE, call) >= 0:
            rules.add_rule(seccomp.ALLOW if call in allowed else REFUSE, call)
    return rules


if __name__ == "__main__":
    for rules in [restrictions(sys.argv[1]), allow_list(sys.argv[1])]:
        rules.load()
    os.execv(sys.argv[2], sys.argv[2:])
