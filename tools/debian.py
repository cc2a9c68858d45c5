"""Debian's packages for another processor or release, unpacked into a folder.

It needs a Debian host and no root: apt is given lists and a cache of its own.
"""

import subprocess
from pathlib import Path

_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


def unpack(folder: Path, release: str, architecture: str, *packages: str) -> Path:
    """The root of a file system with these packages and all that they need. It is made once."""
    root, apt = folder / "root", folder / "apt"
    if root.is_dir():
        return root
    for part in ("lists/partial", "archives/partial"):
        (apt / part).mkdir(parents=True, exist_ok=True)
    (apt / "status").touch()
    (apt / "sources.list").write_text(f"deb [signed-by={_KEYRING}] {_mirror()} {release} main\n")
    settings = {
        "APT::Architecture": architecture,
        "APT::Architectures": architecture,
        "APT::Install-Recommends": "false",
        "Debug::NoLocking": "true",
        "Dir::Cache": apt,
        "Dir::Cache::Archives": apt / "archives",
        "Dir::Etc::SourceList": apt / "sources.list",
        "Dir::Etc::SourceParts": "-",
        "Dir::State::Lists": apt / "lists",
        "Dir::State::Status": apt / "status",
    }
    apt_get = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    subprocess.run([*apt_get, "update", "--error-on=any"], check=True)
    subprocess.run([*apt_get, "install", "--download-only", *packages], check=True)
    for archive in sorted((apt / "archives").glob("*.deb")):
        subprocess.run(["dpkg-deb", "-x", archive, folder / "partial"], check=True)
    return (folder / "partial").rename(root)


def _mirror() -> str:
    """The one that this machine uses."""
    command = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    mirrors = subprocess.check_output(command, text=True).split()
    if not mirrors:
        raise SystemExit("This needs a Debian host on which `apt-get update` has been run.")
    return mirrors[0]
