"""Runs a command of this machine's under Debian's kernel, which has SocketCAN."""

import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import tool

MODULES = ("virtio_pci", "9pnet_virtio", "9p", "can-raw", "vcan")
INIT = """#!/busybox sh
for module in /modules/*; do /busybox insmod $module; done
/busybox mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 host /host
/busybox mount -t proc none /host/proc
/busybox mount -t devtmpfs none /host/dev
/busybox mount -t tmpfs none /host/run
/busybox chroot /host /bin/sh -c {script}
/busybox poweroff -f
"""


def run_in_qemu(command, cwd, environment, folder):
    """What the command prints. It sees this machine's files read-only, and has no network."""
    qemu = tool("qemu-system-x86_64", "qemu-system-x86")
    kernels = sorted(Path("/boot").glob("vmlinuz-*-amd64"))
    if not kernels:
        pytest.skip("needs a kernel, from Debian's linux-image-amd64")
    variables = [f"{name}={value}" for name, value in (environment | {"TMPDIR": "/run"}).items()]
    script = f"cd {shlex.quote(str(cwd))} && {shlex.join(['env', *variables, *command])}"
    initramfs = _initramfs(folder, kernels[-1].name.removeprefix("vmlinuz-"), script)
    share = "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"
    options = ["-accel", "tcg", "-nic", "none", "-m", "1024", "-nographic", "-no-reboot"]
    options += ["-cpu", "Nehalem"]  # the least that numpy's wheels run on
    options += ["-kernel", kernels[-1], "-initrd", initramfs, "-virtfs", share]
    options += ["-append", "console=ttyS0 quiet panic=-1 no_timer_check"]
    with (folder / "console").open("wb") as console:
        subprocess.run([qemu, *options], input=b"", stdout=console, timeout=3000, check=True)
    return (folder / "console").read_text(errors="replace")


def _initramfs(folder, version, script):
    root = folder / "root"
    (root / "modules").mkdir(parents=True)
    (root / "host").mkdir()
    shutil.copy(tool("busybox", "busybox-static"), root)
    listing = [tool("modprobe", "kmod"), "--show-depends", "-a", "-S", version, *MODULES]
    lines = subprocess.check_output(listing, text=True).splitlines()
    modules = dict.fromkeys(line.split()[1] for line in lines if line.startswith("insmod"))
    for number, module in enumerate(modules):
        shutil.copy(module, root / "modules" / f"{number:02}-{Path(module).name}")
    (root / "init").write_text(INIT.format(script=shlex.quote(script)))
    (root / "init").chmod(0o755)
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    pack = [tool("cpio", "cpio"), "--quiet", "-o", "-H", "newc"]
    (folder / "initramfs").write_bytes(
        subprocess.check_output(pack, input=names.encode(), cwd=root)
    )
    return folder / "initramfs"
