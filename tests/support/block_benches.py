"""More benches for the Structured Text block. `StructuredText` runs the current one, version 1."""

from pathlib import Path
from unittest.mock import patch

from tests.support import benches
from tests.support.structured_text import FunctionBlock, S7OnDelay

RELEASED = Path(__file__).parents[1] / "drivers" / "plc" / "0.1.0"


class BlockVersion2(benches.StructuredText):
    def make_block(self, clock):
        block = FunctionBlock(clock, timer=S7OnDelay)
        block.DeviceNumber = 4711
        return block

    def serve(self):
        self.enter_context(patch.object(benches, "FunctionBlock", self.make_block))
        return super().serve()


class ReleasedBlock(BlockVersion2):
    def make_block(self, clock):
        return FunctionBlock(clock, RELEASED / "ShopfloorMailbox.st")
