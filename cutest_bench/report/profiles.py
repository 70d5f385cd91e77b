"""Dolan-Moré performance profiles, drawn as SVG."""

import html
import math

import numpy as np

from cutest_bench.report.runs import MEASURES, Run, cost, shared_cases
from cutest_bench.report.tables import printable

# The Okabe-Ito colours, which readers with colour blindness can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("none", "7 3", "2 3", "9 3 2 3")
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM, _LEGEND_STEP = 480, 54, 460, 36, 276, 18


def escaped(text: str) -> str:
    return html.escape(printable(text))


def performance_ratios(runs: dict[str, Run], measure: str) -> dict[str, np.ndarray]:
    """Each run's cost over the best cost, on the problems that all ran; infinite if unsolved."""
    cases = shared_cases(runs.values())
    if not cases:
        raise ValueError("no problem was run by every configuration, so there is no profile")
    costs = np.array(
        [
            [cost(run[c], measure) if run[c].solved else np.inf for c in cases]
            for run in runs.values()
        ]
    )
    best = costs.min(axis=0)
    return dict(zip(runs, costs / np.where(np.isfinite(best), best, 1.0), strict=True))


def profile_svg(runs: dict[str, Run], measure: str) -> str:
    """The share of problems that each run solves within a factor of the best run's cost."""
    ratios = performance_ratios(runs, measure)
    worst = max(r[np.isfinite(r)].max(initial=1.0) for r in ratios.values())
    doublings = math.floor(math.log2(worst)) + 1
    title = f"{MEASURES[measure].capitalize()}, {len(shared_cases(runs.values()))} problems"
    legend_top = _BOTTOM + 60
    height = legend_top + _LEGEND_STEP * len(runs)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {height}" width="{_WIDTH}"'
        f' role="img" font-family="system-ui, sans-serif" font-size="12" fill="#222">',
        f"<title>Performance profile: {title}</title>",
        '<rect width="100%" height="100%" fill="#fff"/>',
        f'<text x="{_LEFT}" y="20" font-size="14" font-weight="600">{title}</text>',
        *_axes(doublings),
    ]
    for k, (label, values) in enumerate(ratios.items()):
        colour, dashes = _COLOURS[k % len(_COLOURS)], _DASHES[k % len(_DASHES)]
        pen = f'fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"'
        y, solved = legend_top + _LEGEND_STEP * k, np.isfinite(values).sum()
        parts += [
            f'<path d="{_staircase(values, doublings)}" {pen}/>',
            f'<path d="M{_LEFT} {y - 4}h28" {pen}/>',
            f'<text x="{_LEFT + 36}" y="{y}">{escaped(label)} ({solved} solved)</text>',
        ]
    return "\n".join([*parts, "</svg>\n"])


def _x(factor: float, doublings: int) -> float:
    return round(_LEFT + (_RIGHT - _LEFT) * math.log2(factor) / doublings, 1)


def _y(share: float) -> float:
    return round(_BOTTOM - (_BOTTOM - _TOP) * share, 1)


def _staircase(ratios: np.ndarray, doublings: int) -> str:
    factors = np.unique(np.append(ratios[np.isfinite(ratios)], 1.0))
    shares = np.searchsorted(np.sort(ratios), factors, side="right") / ratios.size
    steps = (f"H{_x(f, doublings)}V{_y(s)}" for f, s in zip(factors, shares, strict=True))
    return f"M{_LEFT} {_y(shares[0])}{''.join(steps)}H{_RIGHT}"


def _axes(doublings: int) -> list[str]:
    middle = 'text-anchor="middle"'
    parts = [
        f'<text x="{(_LEFT + _RIGHT) / 2}" y="{_BOTTOM + 36}" {middle}>'
        "within this factor of the best</text>",
        f'<text transform="translate(13 {(_TOP + _BOTTOM) / 2}) rotate(-90)" {middle}>'
        "problems solved</text>",
    ]
    for percent in range(0, 101, 20):
        y = _y(percent / 100)
        parts.append(f'<path d="M{_LEFT} {y}H{_RIGHT}" stroke="#e2e2e2"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y + 4}" text-anchor="end">{percent}%</text>')
    for power in range(0, doublings + 1, math.ceil(doublings / 8)):
        x = _x(2.0**power, doublings)
        parts.append(f'<path d="M{x} {_TOP}V{_BOTTOM}" stroke="#e2e2e2"/>')
        parts.append(f'<text x="{x}" y="{_BOTTOM + 17}" {middle}>{2.0**power:g}</text>')
    return parts
