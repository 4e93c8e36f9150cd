"""Install from a built wheel and from a local git URL, and run the demo in an empty folder.

python benchmarks/installs.py

Both installations use the last commit. pip needs its package index.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parent.parent


def call(*words, **options):
    words = list(map(str, words))
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def from_wheel(folder):
    """Install a wheel with the install script, under a DESTDIR, and return the command."""
    source, staged = folder / "source", folder / "staged"
    call("git", "clone", "--quiet", REPOSITORY, source)
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", source)
    (wheel,) = (source / "dist").glob("*.whl")
    settings = {"DESTDIR": str(staged), "PACKAGE": str(wheel), "PYTHON": "/usr/bin/python3"}
    call(source / "deploy/install.sh", "cell", env=os.environ | settings)
    programs = staged / "opt/shopfloor/bin"
    return programs / "python", programs / "shopfloor"  # its #! line names the final path


def from_git(folder):
    programs = folder / "environment/bin"
    call(sys.executable, "-m", "venv", programs.parent)
    call(programs / "pip", "install", "--quiet", f"git+{REPOSITORY.as_uri()}")
    return (programs / "shopfloor",)


def main():
    passed = True
    for name, install in (("a wheel", from_wheel), ("a git URL", from_git)):
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as empty:
            command = install(Path(folder))
            result = json.loads(call(*command, "demo", "--until-done", "--json", cwd=empty))
            left = os.listdir(empty)
        print(
            f"Installed from {name}: {result['completed']} jobs made,"
            f" {result['violations']} violations, {len(left)} files left behind"
        )
        passed &= result["completed"] == 12 and not result["violations"] and not left
    return not passed


if __name__ == "__main__":
    sys.exit(main())
