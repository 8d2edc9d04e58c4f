"""Debian's PREEMPT_RT kernel in QEMU. The packages are unpacked into a folder, and never installed."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

MODULES = ["virtio_pci", "9pnet_virtio", "9p", "crc-itu-t", "snd-aloop"]
# An instruction takes 2 ns, as on a slow board, and idle time is skipped. So the host's load changes nothing.
QEMU = ["qemu-system-x86_64", "-accel", "tcg", "-icount", "shift=1,sleep=off", "-cpu", "Nehalem", "-m", "1024",
        "-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot"]
COMMAND_LINE = "console=ttyS0 quiet panic=-1 mitigations=off tsc=reliable nowatchdog cryptomgr.notests"
# The guest sees this machine's files read-only, and writes only its own memory and the folder `work`.
INIT = """#!/bin/busybox sh
set -e
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
for module in /modules/*; do insmod "$module"; done
mount -t 9p -o trans=virtio,msize=512000,cache=loose,ro host /host
mount -t proc proc /host/proc
mount -t sysfs sys /host/sys
mount -t debugfs debug /host/sys/kernel/debug
mount --bind /dev /host/dev
mount -t tmpfs run /host/run
mount -t 9p -o trans=virtio,msize=512000 work /host{work}
chroot /host {command} || true
reboot -f
"""


def _output(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def _dependencies(package, prefixes):
    lines = _output("apt-cache", "depends", package, env={**os.environ, "LC_ALL": "C"}).splitlines()
    return [words[1] for words in map(str.split, lines) if words[0] == "Depends:" and words[1].startswith(prefixes)]


class Machine:
    def __init__(self, folder):
        self.folder, self.root = folder, folder / "root"
        if not (self.root / "bin/busybox").exists():
            self._unpack()
        self.kernel = max(self.root.glob("boot/vmlinuz-*"))
        self.release = self.kernel.name.removeprefix("vmlinuz-")

    def _unpack(self):
        (headers,) = _dependencies("linux-headers-rt-amd64", "linux-headers")
        names = [headers, headers.replace("headers", "image"),
                 *_dependencies(headers, ("linux-headers", "linux-kbuild"))]
        packages = self.folder / "packages"
        packages.mkdir(parents=True, exist_ok=True)
        _output("apt-get", "download", "-qq", *names, "busybox-static", cwd=packages)
        for package in sorted(packages.glob("*.deb"), reverse=True):  # busybox last, since it marks the job done
            _output("dpkg-deb", "-x", package, self.root)

    def _build_module(self):
        source = self.folder / "module"
        source.mkdir(exist_ok=True)
        shutil.copy2(Path(__file__).with_name("bone.c"), source)
        (source / "Kbuild").write_text("obj-m := bone.o\n")
        (common,) = self.root.glob("usr/src/linux-headers-*-common-rt")
        _output("make", "-s", "-C", common, f"O={self.root}/usr/src/linux-headers-{self.release}", f"M={source}",
                "CONFIG_DEBUG_INFO_BTF_MODULES=", "modules")
        return source / "bone.ko"

    def _modules(self):
        """In the order that they load."""
        if not (self.root / "lib/modules" / self.release / "modules.dep").exists():
            _output("/sbin/depmod", "-b", self.root, self.release)
        lines = _output("/sbin/modprobe", "-d", self.root, "-S", self.release, "-C", "/dev/null", "--show-depends",
                        "-a", *MODULES)
        return [*dict.fromkeys(Path(line.split()[1]) for line in lines.splitlines() if line.startswith("insmod")),
                self._build_module()]

    def _initrd(self, command, work):
        tree = self.folder / "initrd"
        shutil.rmtree(tree, ignore_errors=True)
        for name in ("bin", "dev", "host", "modules"):
            (tree / name).mkdir(parents=True)
        shutil.copy(self.root / "bin/busybox", tree / "bin")
        for number, module in enumerate(self._modules()):
            shutil.copy(module, tree / f"modules/{number:02}-{module.name}")
        (tree / "init").write_text(INIT.format(command=shlex.join(map(str, command)), work=shlex.quote(str(work))))
        (tree / "init").chmod(0o755)
        _output("sh", "-c", "find . | cpio --quiet -o -H newc > ../initrd.cpio", cwd=tree)
        return self.folder / "initrd.cpio"

    def run(self, command, work, timeout_s):
        """Boot, run the command as root, and shut down. The console goes to standard output."""
        shares = [("host", "/,readonly=on"), ("work", work)]
        subprocess.run([
            *QEMU, "-kernel", self.kernel, "-initrd", self._initrd(command, work), "-append", COMMAND_LINE,
            *(word for tag, path in shares
              for word in ("-virtfs", f"local,mount_tag={tag},security_model=none,multidevs=remap,path={path}")),
        ], stdin=subprocess.DEVNULL, check=True, timeout=timeout_s)
