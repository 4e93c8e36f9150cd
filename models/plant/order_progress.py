"""An order that was begun before Shopfloor got it: which pieces are still open, and where."""

from dataclasses import replace

from controller.errors import BadInput
from models.plant.orders import Order
from models.plant.schema import Plant


def open_rest(written: Order, plant: Plant | None) -> Order:
    """Return the order without its finished pieces, which `written.quantity` still includes.

    The result's quantity is 0 if nothing is open. Raise BadInput if the plant cannot continue the
    order from where it is.
    """
    step, passed, done = written.start_step, written.step_done, written.quantity_done
    if (step, passed, done) == (1, 0, 0):
        return written
    done = min(done, written.quantity)  # an ERP allows more pieces than were ordered
    rest = written.quantity - done
    if rest and passed > rest:
        raise BadInput(
            f"step_done: The value {passed:,} is more than the open quantity, which is {rest:,}."
            " Count only the pieces that have passed the step and are not in quantity_done."
        )
    if plant and rest and (step > 1 or passed):
        steps = len(plant.parts[written.part].route)
        if step > steps:
            raise BadInput(
                f"start_step: The route of {written.part!r} has no step {step}. Give a step from 1"
                f" to {steps}, counted from the start of the route."
            )
        if plant.control.policy != "push":
            column = "start_step" if step > 1 else "step_done"
            raise BadInput(
                f"{column}: An order can start within its route only under the policy 'push', but"
                f" the plant has {plant.control.policy!r}. Empty this value, or change the policy."
            )
        if step == steps:  # a piece that has passed the last step is finished
            rest, done, passed = rest - passed, done + passed, 0
    return replace(written, quantity=rest, quantity_done=done, step_done=passed)
