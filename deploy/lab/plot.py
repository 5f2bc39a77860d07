"""SVG plots: a panel for each workload, with a bar for each route. Each panel starts at zero and
has a scale of its own."""

from collections.abc import Callable

from .layout import ROUTES
from .results import Json

COLOURS = dict(zip(ROUTES, ["#0b5cad", "#5ba3e0", "#9aa7b1", "#f2b866", "#d9730d"]))
COLUMNS = 3
PANEL_WIDTH, PANEL_HEIGHT = 330, 112
LONGEST_BAR, BAR_PITCH = 185, 15
LEGEND_HEIGHT = 56

Bar = tuple[float, float, str]  # its length, that of its whisker, and its label


def latency(workloads: dict[str, Json]) -> str:
    def bar(summary: Json) -> Bar:
        return (summary["median_ms"], summary["p99_ms"],
                f"{summary['median_ms']:,.0f} ms, {summary['median_rtts']:.2f} RTT")
    return _figure(workloads, bar, "Bars and labels are medians, and lines reach to p99.")


def wan_bytes(workloads: dict[str, Json]) -> str:
    def bar(summary: Json) -> Bar:
        size = summary["wan_bytes_per_sample"]
        return size, size, f"{size / 1000:,.1f} kB"
    return _figure(workloads, bar, "Bytes for each sample, in both directions.")


def _panel(title: str, bars: dict[str, Bar]) -> str:
    scale = LONGEST_BAR / max(1, *(whisker for _, whisker, _ in bars.values()))
    parts = [f'<text font-weight="bold" font-size="13">{title}</text>']
    for row, (route, (length, whisker, label)) in enumerate(bars.items()):
        y = 8 + row * BAR_PITCH
        parts.append(f'<path d="M0 {y + 6}H{whisker * scale:.1f}" stroke="#444"/>'
                     f'<rect y="{y}" width="{length * scale:.1f}" height="12" '
                     f'fill="{COLOURS[route]}"/>'
                     f'<text x="{whisker * scale + 5:.1f}" y="{y + 10}">{label}</text>')
    return "".join(parts)


def _figure(workloads: dict[str, Json], bar: Callable[[Json], Bar], caption: str) -> str:
    width = COLUMNS * PANEL_WIDTH + 10
    height = LEGEND_HEIGHT + -(-len(workloads) // COLUMNS) * PANEL_HEIGHT
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
             f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="11">',
             '<rect width="100%" height="100%" fill="white"/>',
             f'<text x="10" y="40" fill="#666">{caption} Each panel has its own scale.</text>']
    for index, route in enumerate(ROUTES.values()):
        x = 10 + index * 195
        parts.append(f'<rect x="{x}" y="10" width="12" height="12" fill="{COLOURS[route.name]}"/>'
                     f'<text x="{x + 17}" y="21" font-size="13">{route.title}</text>')
    for index, (title, routes) in enumerate(workloads.items()):
        row, column = divmod(index, COLUMNS)
        x, y = 10 + column * PANEL_WIDTH, LEGEND_HEIGHT + 14 + row * PANEL_HEIGHT
        panel = _panel(title, {name: bar(routes[name]) for name in ROUTES})
        parts.append(f'<g transform="translate({x} {y})">{panel}</g>')
    return "\n".join([*parts, "</svg>"])
