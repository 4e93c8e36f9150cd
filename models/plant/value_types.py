"""The types of the values in a plant file, each with its limits."""

from typing import Annotated

from pydantic import Field

from models.files import limits

Word = Annotated[int, Field(ge=0, le=limits.WORD)]
Number = Annotated[int, Field(ge=1, le=limits.WORD)]  # what a PLC calls a segment, station or part
Count = Annotated[int, Field(ge=0, le=limits.QUANTITY)]
Positive = Annotated[int, Field(ge=1, le=limits.QUANTITY)]
Few = Annotated[int, Field(ge=1, le=limits.EQUIPMENT)]
Duration = Annotated[float, Field(gt=0, le=limits.TIME, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, lt=1)]
