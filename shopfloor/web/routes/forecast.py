"""The routes for forecasts and what-ifs."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from shopfloor.web.shared.context import context_of, json_text

router = APIRouter(prefix="/api")

Demand = Annotated[bool, Query(description="Include future orders from the plant's [demand].")]
Downtimes = Annotated[list[str] | None, Query(description="NAME=TIME: NAME is down for TIME.")]
RushOrders = Annotated[list[str] | None, Query(description="PART=QUANTITY: Add a rush order.")]
Changes = Annotated[
    list[str] | None, Query(alias="set", description="KEY=VALUE: Change a key of the plant.")
]


@router.get("/forecast")
async def forecast(request: Request, demand: Demand = False) -> Response:
    """Forecast when each open order will be done, and the risk that it will be late."""
    return json_text(
        await context_of(request).forecasts.answer({"suppose": None, "demand": demand})
    )


@router.get("/what-if")
async def what_if(
    request: Request,
    down: Downtimes = None,
    rush: RushOrders = None,
    changes: Changes = None,
    demand: Demand = False,
) -> Response:
    """Compare the forecast with a forecast under these assumptions. The cell is not changed."""
    assumptions = {"down": down or [], "rush": rush or [], "set": changes or []}
    return json_text(
        await context_of(request).forecasts.answer({"suppose": assumptions, "demand": demand})
    )
