"""The reliability plot: how often intervals hold the truth, against how often they say."""

import numpy as np

from scoring.catalogue import MATERN
from scoring.measures import LEVELS
from scoring.results import column

MOST_LINES = 12  # more problems than this are drawn as a band


def _curves(record_lists):
    """One row for each problem: the percentage covered at each level, averaged over its seeds."""
    rows = [column(records, "coverages").mean(axis=0) for records in record_lists]
    return 100 * np.array(rows)


def _draw_panel(panel, title, results):
    levels, ours = 100 * np.array(LEVELS), _curves(each.fits for each in results)
    matern = _curves(each.peers[1][MATERN] for each in results if each.peers)
    panel.axline((0, 0), slope=1, color="black", linewidth=0.8, label="exact")
    if len(ours) > MOST_LINES:
        band = np.percentile(ours, [10, 90], axis=0)
        panel.fill_between(levels, *band, alpha=0.2, linewidth=0, label="middle 80% of problems")
    else:
        panel.plot(levels, ours.T, "C0", alpha=0.3, linewidth=1)[0].set_label("one problem")
    panel.plot(levels, ours.mean(axis=0), "C0o-", markersize=4, label="hlsframework")
    panel.plot(levels, matern.mean(axis=0), "C1s--", markersize=3, label="Matern process")
    if len(matern) < len(ours):
        panel.text(98, 3, f"Matern on {len(matern)} of them", ha="right", color="C1")
    panel.set(title=f"{len(ours)} {title}", xlabel="stated level (%)", aspect="equal")
    panel.set(xlim=(0, 101), ylim=(0, 101))
    panel.grid(alpha=0.2)


def draw_reliability(groups, path):
    """`groups` maps titles to results."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.6 * len(groups), 4.2), layout="constrained")
    panels = figure.subplots(1, len(groups), sharey=True)
    legend = {}
    for panel, (title, results) in zip(panels, groups.items(), strict=True):
        _draw_panel(panel, f"{title.lower()} problems", results)
        handles, labels = panel.get_legend_handles_labels()
        legend |= zip(labels, handles, strict=True)
    panels[0].set_ylabel("intervals that hold the true mean (%)")
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=110)
