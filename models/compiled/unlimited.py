"""Keep the first steps busy for unlimited demand under "push", as in `models.floor.unlimited`.

A store's `entering` counts its lots or jobs that have not finished such a first step.
"""

from models.compiled.compiler import Record, inlined
from models.compiled.entities import count_ask
from models.compiled.records import OUTSIDE, as_item, as_product, as_step, as_store
from models.compiled.stores import ask


@inlined
def order(run: Record) -> bool:
    """Order each product whose first step is short of work. Return whether there was any."""
    any_short, product_at = 0, run.products
    while product_at:
        product = as_product(product_at)
        product.short, item_at = 0, product.first_steps
        while item_at:
            step = as_step(as_item(item_at).record)
            product.short |= as_store(step.store).entering < step.at_once
            item_at = as_item(item_at).next
        any_short |= product.short
        product_at = product.next
    run.orders_dirty = any_short
    product_at = run.products if any_short else 0
    while product_at:
        product = as_product(product_at)
        if product.short:
            count_ask(run)
            for _ in range(product.quantity):
                ask(run, as_store(product.store), OUTSIDE)
        product_at = product.next
    return any_short != 0
