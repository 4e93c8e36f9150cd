"""The types of the numbers in a plant file, each with its limits. `times.py` has the times."""

from typing import Annotated

from pydantic import Field

from models.files import limits

# A PLC receives a `Word` or a `Number` in 16 bits. A `Number` names a segment, station or part.
Word = Annotated[int, Field(ge=0, le=limits.WORD)]
Number = Annotated[int, Field(ge=1, le=limits.WORD)]
Count = Annotated[int, Field(ge=0, le=limits.QUANTITY)]
PositiveCount = Annotated[int, Field(ge=1, le=limits.QUANTITY)]
EquipmentCount = Annotated[int, Field(ge=1, le=limits.EQUIPMENT)]
Duration = Annotated[float, Field(gt=0, le=limits.TIME, allow_inf_nan=False)]
Size = Duration  # the space that jobs take in a queue has the same limits
Share = Annotated[float, Field(ge=0, lt=1)]
