"""Turns results into a table for the terminal, and one self-contained HTML page."""

import html
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

from . import plot
from .layout import ROUTES
from .results import WORKLOADS, Json

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; color: #222 }
table { border-collapse: collapse; margin: 1em 0; width: 100% }
th, td { padding: .3em .6em; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
small { color: #666 } svg { max-width: 100%; height: auto } h2 { margin-top: 2em }
"""


def title_of(condition: Json) -> str:
    loss = f", {condition['loss_percent']}% loss" if condition["loss_percent"] else ""
    return f"{condition['rtt_ms']} ms, {condition['mbit']} Mbit/s{loss}"


def _workloads(condition: Json) -> dict[str, Json]:
    """By title, in the order of WORKLOADS."""
    titles = {**WORKLOADS, "bulk": f"One object of {condition['bulk_bytes'] / 1e6:,.0f} MB"}
    return {title.replace("idle", f"{condition['idle_s']} s idle"): condition["workloads"][name]
            for name, title in titles.items() if name in condition["workloads"]}


def text(results: Json) -> str:
    lines = []
    for condition in results["conditions"]:
        lines.append(f"\n{title_of(condition) + ': median ms':42}"
                     + "".join(f"{name:>16}" for name in ROUTES))
        lines += [f"{title:42}" + "".join(f"{routes[name]['median_ms']:16.1f}" for name in ROUTES)
                  for title, routes in _workloads(condition).items()]
    return "\n".join(lines)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table><tr>{head}</tr>{body}</table>"


def _cell(summary: Json) -> str:
    tiers = ", ".join(f"{count} {tier}" for tier, count in summary["tiers"].items())
    return (f"<b>{summary['median_ms']:,.1f}</b> ms, {summary['median_rtts']:.2f} RTT<br><small>"
            f"p99 {summary['p99_ms']:,.1f} ms, {summary['p99_rtts']:.2f} RTT<br>"
            f"{summary['wan_bytes_per_sample'] / 1000:,.1f} kB on the WAN<br>"
            f"n = {len(summary['samples_ms'])}; {html.escape(tiers)}</small>")


def _section(condition: Json) -> str:
    workloads = _workloads(condition)
    rows = [[title, *(_cell(routes[name]) for name in ROUTES)]
            for title, routes in workloads.items()]
    return (f"<h2>{title_of(condition)}</h2><p>A bare TCP echo took {condition['echo_rtt_ms']} ms,"
            f" which is the RTT below.</p><h3>Latency</h3>{plot.latency(workloads)}"
            f"<h3>WAN bytes</h3>{plot.wan_bytes(workloads)}"
            + table(["Workload", *(route.title for route in ROUTES.values())], rows))


def write_page(results: Json, folder: Path, title: str, introduction: str, faults: Sequence[str],
               sections: Iterable[str]) -> None:
    machine = "; ".join(f"{key}: {value}" for key, value in results["machine"].items())
    checks = "<br>".join(map(html.escape, faults)) or (
        "Every body was right, and came from the expected tier.")
    (folder / "results.json").write_text(json.dumps(results, indent=1) + "\n")
    (folder / "report.html").write_text(
        f"<!doctype html><html lang=en><meta charset=utf-8><title>{title}</title>"
        f"<style>{STYLE}</style><h1>{title}</h1><p>{introduction}</p><p>{checks}</p>"
        f"<p><small>{html.escape(machine)}</small></p>{''.join(sections)}</html>\n")


def write(results: Json, folder: Path) -> None:
    write_page(results, folder, "Spirula across a WAN",
               "The parent has every object, and the child has none.", results["wrong_tiers"],
               map(_section, results["conditions"]))
    (folder / "plot.svg").write_text(plot.latency(_workloads(results["conditions"][0])) + "\n")
