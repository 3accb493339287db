"""Advice in a farmer's words, and as one web page that needs no other file."""

import base64
import io
import os
import re
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from shapely import get_coordinates

from ofe_teach._lattice import find_steps, outlines
from ofe_teach._saving import check_target, save

if TYPE_CHECKING:
    from ofe_teach.own_field._advice import Advice

_HECTARES = {"ha": 1.0, "ac": 0.40468564, "acre": 0.40468564}
_BLUE, _ORANGE = "#0173b2", "#d55e00"
_LOOK = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
_STYLE = """
body { font: 17px/1.5 system-ui, sans-serif; color: #222; background: white; max-width: 52rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: 0 } h2 { margin: 2rem 0 .5rem; break-after: avoid }
img { display: block; max-width: 100%; margin: auto }
.verdict { font-size: 1.3rem; background: #e8f2f8; border-left: 6px solid #0173b2;
  padding: .8rem 1rem }
.verdict b { display: block }
table { border-collapse: collapse; width: 100%; font-size: .95rem; break-inside: avoid }
th, td { padding: .3rem .5rem; border-bottom: 1px solid #ddd; text-align: right }
th:first-child, td:first-child { text-align: left }
small, details { color: #555 }
"""


def headline(advice: "Advice") -> str:
    rate = advice.plan["rate"]
    unit = advice.trial.rate_unit
    if advice.verdict == "variable":
        span = f"{rate.min():g} to {rate.max():g} {unit}".strip()
        return f"Vary the rate by the map, from {span} (average {rate.mean():.3g})."
    usual = f"{advice.usual_rate:g} {unit}".strip()
    if advice.verdict == "uniform":
        new = f"{rate.iloc[0]:g} {unit}".strip()
        return f"Apply {new} everywhere, in place of the usual {usual}."
    if advice.by_rate.empty:
        return f"Keep to the usual {usual}: this harvest has no rates to compare."
    why = "found nothing better" if advice.trusted else "cannot be trusted to advise a change"
    return f"Keep to the usual {usual}: this trial {why}."


def worth(advice: "Advice", currency: str = "") -> str:
    mean, lower, upper = _amounts(advice.gain)
    fee = ", after the map's fee" if advice.verdict == "variable" and advice.map_fee else ""
    money = " ".join(filter(None, [mean, currency, _per_area(advice)]))
    return f"Expect to gain {money}{fee} (95% interval {lower} to {upper})."


def write(advice: "Advice", path: str | os.PathLike[str], currency: str, overwrite: bool) -> Path:
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The report is a web page, so end its name with .html: {path.name!r}.")
    check_target(path, overwrite)
    with mpl.rc_context(_LOOK):  # type: ignore[arg-type]
        body = [
            *_verdict(advice, currency),
            *_response(advice),
            *_maps(advice),
            *_money(advice, currency),
            *_evidence(advice),
        ]
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{_tag('title', advice.trial.label)}<style>{_STYLE}</style></head>\n"
        f"<body>{'\n'.join(body)}</body></html>\n"
    )
    save(page.encode(errors="replace"), path, overwrite)
    return path


def _verdict(advice: "Advice", currency: str) -> list[str]:
    gain = "" if advice.verdict == "usual" else escape(worth(advice, currency))
    parts = [_tag("h1", advice.trial.label)]
    if advice.trial.simulated:
        parts.append(_tag("p", "These numbers were made up by a computer. No real field had them."))
    parts.append(f'<p class="verdict">{_tag("b", headline(advice))}{gain}</p>')
    if advice.trusted and advice.verdict != "variable":
        low, high = advice.plan[["rate_lower", "rate_upper"]].iloc[0]
        span = f"{low:g} and {high:g} {advice.trial.rate_unit}".strip()
        parts.append(_tag("p", f"The best single rate probably lies between {span} (95% sure)."))
    if advice.verdict != "variable" and advice.reasons:
        parts += _section("Why not a map?" if advice.trusted else "Why not?", advice.reasons)
    return parts + _section("Doubts", advice.doubts)


def _response(advice: "Advice") -> list[str]:
    trial = advice.trial
    if advice.by_rate.empty:
        return []
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    ax = figure.subplots()
    ax.scatter(trial.data["rate"], trial.data["crop_yield"], 6, "0.75", lw=0, label="One cell")
    means = advice.by_rate[advice.by_rate["cells"] >= 0.01 * advice.by_rate["cells"].sum()]
    ax.plot(means["rate"], means["crop_yield"], "o", color="black", label="Average", zorder=3)
    words = "Each grey dot is one cell of the field. Black dots are the averages at like rates."
    if (curve := advice.curve) is not None:
        ax.plot(curve["yield"], color=_BLUE, label="Fitted curve")
        band = curve["yield_lower"], curve["yield_upper"]
        ax.fill_between(curve.index, *band, color=_BLUE, alpha=0.25, lw=0)
        words += (
            " The curve, with its 95% interval, is what the whole field would average at each rate."
            " It can miss a black dot whose plots fell on good or poor ground."
        )
    ax.set(xlabel=_labelled("Rate", trial.rate_unit), ylabel=_labelled("Yield", trial.yield_unit))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, markerscale=1.5)
    return [_tag("h2", "What the crop did"), _tag("p", words), _image(figure, "Yield against rate")]


def _maps(advice: "Advice") -> list[str]:
    trial = advice.trial
    if (lattice := find_steps(trial.data)) is None:
        return []
    corners = get_coordinates(outlines(trial.data, lattice)).reshape(len(trial.data), -1, 2)
    corners -= corners.min(axis=(0, 1))
    east, north = corners.max(axis=(0, 1))
    applied = trial.data["rate"].where(trial.data["crop_yield"].notna())
    rates = pd.concat([applied, advice.plan["rate"]])
    scale = {"cmap": "YlGnBu", "clim": (rates.min(), rates.max())}
    panels: dict[str, tuple[pd.Series, str, dict]] = {
        "Yield": (trial.data["crop_yield"], trial.yield_unit, {"cmap": "viridis"}),
        "Rate in the trial": (applied, trial.rate_unit, scale),
        "Rate advised": (advice.plan["rate"], trial.rate_unit, scale),
    }
    is_wide = east > 1.8 * north
    height = 3 * (6 * north / east + 0.5) if is_wide else min(2.3 * north / east, 7) + 1.6
    figure = Figure(figsize=(8, height), layout="constrained")
    axes = figure.subplots(*((3, 1) if is_wide else (1, 3)), sharex=True, sharey=True)
    for ax, (title, (values, unit, colours)) in zip(axes, panels.items(), strict=True):
        cells = PolyCollection(corners, array=values, antialiased=False, lw=0, **colours)
        cells.set_cmap(cells.get_cmap().with_extremes(bad="0.7"))
        ax.add_collection(cells)
        ax.set(title=title, aspect="equal", xlim=(0, east), ylim=(0, north), xlabel="Metres east")
        ax.set_ylabel("Metres north")
        ax.label_outer()
        figure.colorbar(cells, ax=ax, label=unit, location="right" if is_wide else "bottom")
    words = "North is up. Grey ground had no usable yield, but the advice covers it."
    return [_tag("h2", "Maps"), _tag("p", words), _image(figure, "Maps of yield and rates")]


def _money(advice: "Advice", currency: str) -> list[str]:
    if advice.curve is None or advice.options is None or not advice.trusted:
        return []
    curve = advice.curve
    unit = f"{currency} {_per_area(advice)}".strip()
    figure = Figure(figsize=(8, 2.8), layout="constrained")
    ax = figure.subplots()
    ax.axhline(0, color="black", lw=1)
    ax.plot(curve["gain"], color=_BLUE)
    ax.fill_between(curve.index, curve.gain_lower, curve.gain_upper, color=_BLUE, alpha=0.25, lw=0)
    ax.axvline(advice.usual_rate, color=_ORANGE, ls="--", label="Usual rate")
    ax.set(xlabel=_labelled("One rate everywhere", advice.trial.rate_unit))
    ax.set(ylabel=_labelled("Gain", unit))
    ax.legend(frameon=False)

    best = f"{curve['gain'].idxmax():g} {advice.trial.rate_unit}".strip()
    names = {"uniform": f"The best single rate, {best}", "variable": "The map, after its fee"}
    rows = []
    for option, name in names.items():
        mean, lower, upper = _amounts(advice.options.loc[option], advice.options.loc["uniform"])
        rows.append(
            [name, mean, f"{lower} to {upper}", "yes" if advice.verdict == option else "no"]
        )
    attrs = advice.plan.attrs
    words = (
        f"Gains over the usual rate, in {unit or 'the money of the prices'}, if the crop sells at "
        f"{attrs['crop_price']:g}{_each(advice.trial.yield_unit)}, the input costs "
        f"{attrs['input_price']:g}{_each(advice.trial.rate_unit)}, and spreading from a map costs "
        f"{advice.map_fee:g} more. A map is advised only if it passes its checks, below."
    )
    lattice = find_steps(advice.trial.data)
    if advice.verdict != "usual" and lattice and (area := _area_unit(advice)):
        size = len(advice.plan) * abs(np.linalg.det(lattice[1:])) / 10_000 / _HECTARES[area]
        total = float(f"{size * advice.gain['mean']:.2g}")
        words += f" Over {size:,.0f} {area}, the advice is worth about {total:,.0f} {currency}"
        words = words.rstrip() + "."
    table = _table(["Plan", "Expected gain", "95% interval", "Advised"], rows)
    return [_tag("h2", "The money"), _tag("p", words), table, _image(figure, "Gain against rate")]


def _evidence(advice: "Advice") -> list[str]:
    checks = [
        [check["check"], check["for"], f"{check['found']:,.1f}".removesuffix(".0"), check["needed"]]
        + ["passed" if check["passed"] else "FAILED"]
        for _, check in advice.checks.iterrows()
    ]
    parts = [_tag("h2", "Checks"), _table(["Check", "For", "Found", "Needed", "Result"], checks)]
    if advice.hidden is not None:
        words = "Strips were hidden in turn and predicted from the rest. An SE is a standard error."
        parts.append(f"<p>{_tag('small', words)}</p>")

    trial = advice.trial
    seen = trial.data.dropna(subset="crop_yield")
    counts = {"Used": seen["points"].sum() if "points" in seen else len(seen)}
    counts |= trial.dropped["reason"].value_counts().rename("Dropped: {}".format).to_dict()
    total = max(sum(counts.values()), 1)
    rows = [[name, f"{count:,.0f}", f"{count / total:.1%}"] for name, count in counts.items()]
    parts += [_tag("h2", "What was dropped"), _table(["Points", "Number", "Share"], rows)]
    if trial.notes:
        notes = "".join(_tag("li", note) for note in trial.notes)
        summary = _tag("summary", "How the files were read and cleaned")
        parts.append(f"<br><details>{summary}<ul>{notes}</ul></details>")
    return parts


def _area_unit(advice: "Advice") -> str:
    found = re.search(r"/\s*(ha|acre|ac)\b", advice.trial.yield_unit.lower())
    return found[1] if found else ""


def _each(unit: str) -> str:
    return f" per {unit.partition('/')[0].strip()}" if "/" in unit else " a unit"


def _per_area(advice: "Advice") -> str:
    return {"": "", "ha": "a hectare"}.get(_area_unit(advice), "an acre")


def _amounts(gain: pd.Series, like: pd.Series | None = None) -> list[str]:
    """With as many decimals as the width of this interval, or of another, calls for."""
    width = np.ptp((gain if like is None else like).to_numpy())
    decimals = int(np.clip(1 - np.floor(np.log10(width or 10)), 0, 6))
    return [f"{value:z,.{decimals}f}".replace("-", "−") for value in gain]


def _labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _tag(name: str, text: object) -> str:
    """All text reaches the page through here, so that none is taken for markup."""
    return f"<{name}>{escape(str(text))}</{name}>"


def _section(title: str, items: tuple[str, ...]) -> list[str]:
    listed = "".join(_tag("li", item) for item in items)
    return [_tag("h2", title), f"<ul>{listed}</ul>"] if items else []


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = ["".join(_tag("th", name) for name in header)]
    lines += ["".join(_tag("td", value) for value in row) for row in rows]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _image(figure: Figure, description: str) -> str:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=130, metadata={"Software": None})
    encoded = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'
