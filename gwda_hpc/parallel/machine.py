"""What the machine allows this process."""

import os
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")


def node_memory() -> int:
    """The node's memory in bytes: the physical one, or the limit that SLURM or a container sets by a control group."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    membership = Path("/proc/self/cgroup")
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, group = line.split(":", 2)
        for folder in Path(group.lstrip("/")), *Path(group.lstrip("/")).parents:
            version_1 = _CGROUPS / controllers / folder / "memory.limit_in_bytes"
            file = version_1 if controllers else _CGROUPS / folder / "memory.max"
            if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
                limits.append(int(text))
    return min(limits)


def file_system(folder: Path) -> str:
    """The kind of file system that a folder lies on, as Linux names it, or "unknown"."""
    device, mounts = folder.stat().st_dev, Path("/proc/self/mountinfo")
    for line in mounts.read_text(errors="replace").splitlines() if mounts.exists() else []:
        if line.split()[2] == f"{os.major(device)}:{os.minor(device)}":
            return line.partition(" - ")[2].split()[0]
    return "unknown"
