"""What the examples in README.md, CONTRIBUTING.md and docs/index.md need."""

from tests.docs.needs import INSTALLING, TOP, Needs
from tests.docs.scenes import nothing

NEEDS = {
    "CONTRIBUTING.md": Needs(scenes={TOP: nothing}, parsed_only={"make ": "CI runs these"}),
    "README.md": Needs(
        scenes={TOP: nothing},
        parsed_only=INSTALLING,
    ),
}
