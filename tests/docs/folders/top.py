"""What the examples in README.md, CONTRIBUTING.md and docs/index.md need."""

from tests.docs.needs import INSTALLING, TOP, Needs
from tests.docs.scenes import nothing

MAKE = {"make ": "installs packages, and runs these tests"}

NEEDS = {
    "CONTRIBUTING.md": Needs(scenes={TOP: nothing}, parsed_only=MAKE),
    "README.md": Needs(
        scenes={TOP: nothing},
        parsed_only=INSTALLING | MAKE,
    ),
}
