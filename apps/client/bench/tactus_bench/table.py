"""Prints results, as a Markdown table or as JSON."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

from .figures import Figures

# The figure, its heading and its decimals.
COLUMNS = (
    ("vmaf", "VMAF", 1),
    ("alone_vmaf", "alone", 1),
    ("psnr_y", "PSNR", 1),
    ("fps", "fps", 1),
    ("alone_fps", "alone", 1),
    ("delay_ms_p50", "p50 ms", 0),
    ("delay_ms_p95", "p95 ms", 0),
    ("frozen_pct", "Frozen %", 1),
    ("concealed_pct", "Concealed %", 1),
    ("refused_pct", "Refused %", 1),
    ("link_use_pct", "Link %", 0),
    ("height", "Height", 0),
    ("size_changes", "Changes", 0),
    ("after_dip_s", "After dip s", 2),
    ("ends_cores", "CPU", 2),
    ("relay_cores", "Relay", 2),
    ("other_cores", "Other", 2),
)


@dataclass(frozen=True)
class Row:
    case: str
    program: str
    # Whose hop has the bottleneck. Chromium's call has only one.
    hop: str | None
    figures: Figures

    def as_json(self) -> str:
        rounded = {name: None if value is None else round(value, 3) for name, value in self.figures.items()}
        return json.dumps({"case": self.case, "program": self.program, "hop": self.hop, **rounded})


def markdown(rows: Sequence[Row]) -> str:
    """Leaves out the columns that no row has."""
    columns = [column for column in COLUMNS if any(column[0] in row.figures for row in rows)]
    lines = [["Case", "Program", "Hop", *(heading for _, heading, _ in columns)]]
    for row in rows:
        values = ((row.figures.get(name), decimals) for name, _, decimals in columns)
        cells = ("-" if value is None else f"{value:.{decimals}f}" for value, decimals in values)
        lines.append([row.case, row.program, row.hop or "-", *cells])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
