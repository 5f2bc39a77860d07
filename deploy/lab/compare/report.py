"""Turns a comparison into lines for the terminal, and one self-contained HTML page."""

import html
from pathlib import Path

from ..report import table, write_page
from ..results import Json
from .plan import RIVALS, ROWS

COLUMNS = ("Spirula", "Squid", "Ratio", "Ideal", "/ ideal")


def title_of(condition: Json) -> str:
    return (f"{condition['congestion'].upper()}, {condition['mbit']} Mbit/s, "
            f"{condition['rtt_ms']} ms")


def _figures(summaries: Json) -> list[str]:
    """Those of COLUMNS. Both ratios are of Spirula's median."""
    ours, theirs = (summaries[route.name] for route in RIVALS)
    median, ideal = ours["median_ms"], ours.get("ideal_ms")
    return [f"{median:,.1f}", f"{theirs['median_ms']:,.1f}", f"{median / theirs['median_ms']:.2f}",
            f"{ideal:,.1f}" if ideal else "", f"{median / ideal:.2f}" if ideal else ""]


def _remarks(row: str, summaries: Json) -> str:
    both = [summaries[route.name] for route in RIVALS]
    remarks = [f"n = {len(both[0]['samples_ms'])}"]
    for key, label in ("link_use", "link use"), ("goodput", "goodput"):
        if key in both[0]:
            remarks.append(f"{label} " + " / ".join(f"{one[key]:.0%}" for one in both))
    if row.startswith("other_"):
        remarks.append("p99 " + " / ".join(f"{one['p99_ms']:,.1f}" for one in both))
        remarks.append(" / ".join(map(_tiers, both)))
    if row.startswith("apt"):
        remarks.append(f"{both[0]['bytes']:,} bytes")
    return "; ".join(remarks)


def _tiers(summary: Json) -> str:
    return ", ".join(f"{count} {tier}" for tier, count in summary["tiers"].items())


def heading(condition: Json) -> str:
    return (f"\n{title_of(condition)} ({condition['echo_rtt_ms']:.1f} by echo)\n{'Median ms':32}"
            + "".join(f"{column:>10}" for column in COLUMNS))


def line(row: str, summaries: Json) -> str:
    figures = "".join(f"{figure:>10}" for figure in _figures(summaries))
    return f"{ROWS[row]:32}{figures}  {_remarks(row, summaries)}"


def _spread(summary: Json) -> str:
    samples = summary["samples_ms"]
    return (f"<br><small>{min(samples):,.1f} to {max(samples):,.1f}<br>"
            f"{html.escape(_tiers(summary))}</small>")


def _section(condition: Json) -> str:
    rows = []
    for row, title in ROWS.items():
        if summaries := condition["rows"].get(row):
            cells = _figures(summaries)
            for index, route in enumerate(RIVALS):
                cells[index] = f"<b>{cells[index]}</b>{_spread(summaries[route.name])}"
            rows.append([title, *cells, f"<small>{html.escape(_remarks(row, summaries))}</small>"])
    return (f"<h2>{title_of(condition)}</h2><p>A bare TCP echo took {condition['echo_rtt_ms']} ms."
            "</p>" + table(["Median ms", *COLUMNS, "Spirula / Squid"], rows))


def write(results: Json, folder: Path) -> None:
    write_page(results, folder, "Spirula beside Squid at its best",
               "The ideal is one round trip plus the size over the link's rate. Both ratios are of "
               "Spirula's median.", results["faults"], map(_section, results["conditions"]))
