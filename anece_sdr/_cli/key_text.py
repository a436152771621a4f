"""Keys' figures, as JSON and as text."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._audit import verdict_text
from .._keys.coordinator import Made
from .._keys.origin import Origin
from .._plain import to_plain
from .key_runs import origin_notes
from .output import Outcome, paragraphs, table_of


def key_outcome(origin: Origin, keys: Sequence[Made], output: Path | None = None) -> Outcome:
    """`output` is the file that the user named."""
    agreed = all(made.key_bits for made in keys)
    written = output if agreed else None
    pairs = [pair for made in keys for pair in _pairs(made)]
    unlisted = ("users", "caps", "has_reference", "has_comb")
    facts = {key: each for key, each in vars(origin).items() if key not in unlisted}
    notes = origin_notes(origin)
    notes += dict.fromkeys(note for pair in pairs for note in pair["notes"])
    group = _group(keys[0]) if keys[0].terms.is_group else None
    data = {"format_version": 1, "pairs": pairs, "group": group, **facts}
    data |= {"notes": list(notes), "key_file": written}
    if any(pair["agreed"] and pair["degrees_of_freedom"] is None for pair in pairs):
        notes.append(
            "To cap it, give --degrees-of-freedom, or --distance-m and --frequency-hz. A [room] in "
            "a run's hardware config caps it too, but not if the run replayed given channels."
        )
    files = [(user, file) for made in keys for user, file in made.files.items()]
    if written is not None:
        notes.append(f"Wrote the key to {written}, which only you can read.")
    elif output is not None and output.exists():
        notes.append(f"{output} was left as it was: it holds no key of this exchange.")
    elif any(made.key_bits for made in keys) and output is None and not files:
        notes.append("No key was kept. Name a file with -o to keep one.")
    if origin.verdict and origin.eve_antennas is not None:
        antennas = origin.eve_antennas, origin.max_eve_antennas
        verdict = verdict_text(origin.verdict, *antennas, keeps_secret=not origin.has_reference)
        notes.insert(0, f"Audit: {verdict}")
    places = [f"  {user}: {file}" for user, file in files if file != str(written)]
    heading = ["Each end wrote its key on its own computer:"] * bool(places)
    text = paragraphs(_text(pairs, group, notes), "\n".join(heading + places))
    return Outcome(data, text, agreed)


def _pairs(made: Made) -> list[dict[str, Any]]:
    links = made.links
    if not made.terms.is_group:
        verdict: dict[str, Any] = {"key_bits": made.key_bits, "agreed": bool(made.key_bits)}
        links = [replace(links[0], problem=made.problem, more_bursts=made.more_bursts, **verdict)]
    return [
        {
            "users": [link.first, link.second],
            **to_plain(figures),
            "key_bits_per_burst": figures.key_bits / max(figures.bursts, 1),
            "key_files": {} if made.terms.is_group else made.files,
        }
        for link, figures in zip(made.terms.links, links, strict=False)
    ]


def _group(made: Made) -> dict[str, Any]:
    return {
        "users": made.terms.users,
        "key_bits": made.key_bits,
        "agreed": bool(made.key_bits),
        "problem": made.problem,
        "more_bursts": made.more_bursts,
        **made.charges,
        "key_files": made.files,
    }


def _text(pairs: list[dict[str, Any]], group: dict[str, Any] | None, notes: list[str]) -> str:
    columns = {"link": "link", "bursts": "bursts"}
    columns |= {name: f"{name}_bits" for name in ("entropy", "disclosed", "margin", "key")}
    columns |= {"key/burst": "key_bits_per_burst", "disagreement": "disagreement_rate"}
    columns |= {"cap": "degrees_of_freedom"}
    rows = [pair | {"link": " and ".join(pair["users"])} for pair in pairs]
    legend = (
        f"In bits, at a security parameter of 2^-{pairs[0]['security_bits']}. Disagreement is the "
        "share of bits that differ before reconciliation. The cap is the stated degrees of freedom."
    )
    findings = [f"No key for {row['link']}: {row['problem']}" for row in rows if row["problem"]]
    if group and group["agreed"]:
        findings = [
            f"One key of {group['key_bits']} bits for {', '.join(group['users'])}. The weakest "
            f"link was charged {group['shared_bits']} bits for what the links may share, "
            f"{group['extra_margin_bits']} more of margin, and {group['confirmation_bits']} for "
            "confirming."
        ]
    elif group:
        findings = [f"No key for the group: {group['problem']}"]
    first, *rest = (textwrap.fill(each, 100) for each in (legend, *findings, *notes))
    return "\n\n".join([f"{table_of(columns, rows)}\n{first}", *rest])
