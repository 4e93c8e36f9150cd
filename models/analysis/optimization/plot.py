"""Draw each policy's trade-off curve of inventory against fill rate."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from models.analysis.optimization.measures import from_log_odds, log_odds

# The markers differ too, for print and for colour-blind readers
_STYLES = {
    "kanban": ("kanban", "#D55E00", "s"),
    "conwip": ("CONWIP", "#009E73", "^"),
    "base-stock": ("base stock", "#CC79A7", "D"),
    "pac": ("general PAC", "#0072B2", "o"),
}
_TICKS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 1)


def curves(name: str, target: float, policies: dict[str, dict[str, Any]]) -> Figure:
    """Return the figure. `policies` has the form that `shopfloor optimize --json` prints."""
    figure = Figure(figsize=(8, 5), dpi=150, layout="constrained")
    axes = figure.subplots()
    axes.set_xscale(
        "function", functions=(lambda x: log_odds(x.clip(-0.001, 1.001)), from_log_odds)
    )
    shown = [target]
    for policy, found in policies.items():
        label, colour, marker = _STYLES[policy]
        fill_rates, inventories = (
            [point[measure]["mean"] for point in found["curve"]]
            for measure in ("fill_rate", "inventory")
        )
        shown += fill_rates
        if found["control"]:
            best = found["fill_rate"]["mean"], found["inventory"]["mean"]
            axes.plot(*best, "o", markersize=12, color=colour, fillstyle="none", zorder=4)
            label += f": {best[1]:,.2f}"
        else:
            label += ": target not reached"
        axes.plot(fill_rates, inventories, marker=marker, ms=3.5, lw=1.2, c=colour, label=label)
    axes.axvline(target, color="0.35", linestyle="--", linewidth=0.9, zorder=1.8)
    axes.set_xlim(*from_log_odds([log_odds(min(shown)) - 0.15, log_odds(max(shown)) + 0.15]))
    axes.xaxis.set_major_locator(FixedLocator(_TICKS))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    axes.set_xlabel("Fill rate: share of demand met from stock at once (log-odds scale)")
    axes.set_ylabel("Mean inventory (units)")
    axes.set_title(f"{name}: the least inventory for each fill rate", loc="left", parse_math=False)
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    title = f"Inventory at {100 * target:g}% (circled)"
    axes.legend(title=title, loc="upper left", alignment="left", edgecolor="none", framealpha=1)
    return figure
