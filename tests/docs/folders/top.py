"""What the examples in README.md, CONTRIBUTING.md and docs/index.md need."""

from tests.docs.needs import TOP, Needs
from tests.docs.scenes import nothing

INSTALLS = "installs packages; benchmarks/installs.py tries that"

NEEDS = {
    "README.md": Needs(
        scenes={TOP: nothing},
        parsed_only={
            "make ": INSTALLS,
            "python3 -m venv": INSTALLS,
            "~/.shopfloor/bin/pip": INSTALLS,
            "export PATH": INSTALLS,
        },
    ),
}
