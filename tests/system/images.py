"""The guest's disks. What does not depend on the working tree is kept in the user's cache."""

import hashlib
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.support.manual import ROOT

RELEASE_COMMIT = "c6ba9050fe4f90593b7792a8097e1cf2e3bdb53f"  # 0.1.0
DRIVER_EXTRAS = "opcua", "s7", "ethernet-ip"
BUILD_SCRIPT = Path(__file__).with_name("build-image.sh")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "shopfloor-test-system"

# Each program that the tests need, and the Debian package that has it.
PROGRAMS = {
    "qemu-system-x86_64": "qemu-system-x86",
    "qemu-img": "qemu-utils",
    "mmdebstrap": "mmdebstrap",
    "mke2fs": "e2fsprogs",
    "systemctl": "systemd",
    "socat": "socat",
    "git": "git",
}


def what_is_missing():
    """Returns a sentence that says what to install or do first, or None."""
    if os.uname().machine != "x86_64" or os.geteuid() != 0:
        return "The system tests need root, on a Debian computer with an x86-64 processor."
    packages = [package for program, package in PROGRAMS.items() if not shutil.which(program)]
    if packages:
        return f"The system tests need more programs. Run: apt-get install {' '.join(packages)}"
    if subprocess.run(["git", "cat-file", "-e", RELEASE_COMMIT], cwd=ROOT).returncode:
        return "The system tests need release 0.1.0 from git. Run: git fetch --unshallow"
    return None


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, **options)
    assert done.returncode == 0, f"{words[0]} failed:\n{done.stderr.decode()[-3000:]}"
    return done.stdout


def cached(name, inputs, build):
    """Returns the folder that `build(folder)` has filled. Other `inputs` give another folder."""
    folder = CACHE / f"{name}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]}"
    if not folder.exists():
        unfinished = folder.with_suffix(".unfinished")
        call("rm", "-rf", "--one-file-system", unfinished)
        unfinished.mkdir(parents=True)
        build(unfinished)
        unfinished.rename(folder)
    return folder


def base_system():
    return cached("base", BUILD_SCRIPT.read_text(), lambda folder: call(BUILD_SCRIPT, folder))


def files_disk(folder, base):
    """Makes a disk with the working tree in `new`, release 0.1.0 in `release`, and `wheels`."""
    tree = folder / "files"
    (tree / "release").mkdir(parents=True)
    archive = call("git", "archive", RELEASE_COMMIT, cwd=ROOT)
    call("tar", "-x", "-C", tree / "release", input=archive)
    listed = call("git", "ls-files", "--cached", "--others", "--exclude-standard", "-z", cwd=ROOT)
    for name in os.fsdecode(listed).split("\0"):
        if (ROOT / name).is_file():
            (tree / "new" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, tree / "new" / name)
    version = (base / "python-version").read_text().strip()
    for source in (tree / "release", tree / "new"):
        shutil.copytree(_wheels(source, version), tree / "wheels", dirs_exist_ok=True)
    call("chmod", "-R", "a+rX", tree)
    call("mke2fs", "-q", "-t", "ext4", "-O", "^has_journal", "-d", tree, folder / "files.raw", "1G")
    shutil.rmtree(tree)
    return folder / "files.raw"


def _wheels(source, python_version):
    """Downloads what is needed to build and run `source`, in the versions that it pins."""
    project = tomllib.loads((source / "pyproject.toml").read_text("utf-8"))
    needed = project["build-system"]["requires"] + project["project"]["dependencies"]
    extras = project["project"].get("optional-dependencies", {})
    needed += [each for extra in DRIVER_EXTRAS for each in extras.get(extra, [])]
    pins = source / "requirements-dev.txt"

    def download(folder):
        options = ["--only-binary", ":all:", "--python-version", python_version]
        call(sys.executable, "-m", "pip", "download", *options, "-c", pins, "-d", folder, *needed)

    return cached("wheels", (needed, pins.read_text(), python_version), download)
