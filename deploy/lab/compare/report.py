"""Turns a comparison into lines for the terminal, and one self-contained HTML page."""

import html
import json
from pathlib import Path

from ..report import STYLE, table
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


def _page(results: Json) -> str:
    title = "Spirula beside Squid at its best"
    machine = "; ".join(f"{key}: {value}" for key, value in results["machine"].items())
    checks = "<br>".join(map(html.escape, results["faults"])) or (
        "Every body was right, and came from the expected tier.")
    return (f"<!doctype html><html lang=en><meta charset=utf-8><title>{title}</title>"
            f"<style>{STYLE}</style><h1>{title}</h1><p>The ideal is one round trip plus the size "
            f"over the link's rate. Both ratios are of Spirula's median.</p>"
            f"<p>{checks}</p><p><small>{html.escape(machine)}</small></p>"
            + "".join(map(_section, results["conditions"])) + "</html>\n")


def write(results: Json, folder: Path) -> None:
    (folder / "results.json").write_text(json.dumps(results, indent=1) + "\n")
    (folder / "report.html").write_text(_page(results))
