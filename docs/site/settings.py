"""Writes the manual's page of training settings from their definitions."""

from pathlib import Path

from mec_agents.records.algorithms import described

PAGE = Path(__file__).parents[1] / "reference" / "settings.md"
HEAD = """# Training settings

`--param NAME=VALUE`, or `settings=` in `train`, changes one of these. A run starts from `common`,
and each further part that applies to it lies over the ones before. A run's `config.json` has all
the values that it used.

A problem can change the defaults of any part, as in
`training_settings = {"ppo-over-time": {"gamma": 0.9}}`. Many built-in problems do, and a variant
inherits its base's.
"""


def page():
    lines = [HEAD]
    for names, about, rows, changed in described():
        lines += [f"## {names}\n", *([f"{about}\n"] if about else [])]
        if rows:
            lines += ["| Setting | Default | Meaning |", "| --- | --- | --- |"]
            lines += [*(f"| `{name}` | {value} | {text} |" for name, value, text in rows), ""]
        if changed:
            others = ", ".join(f"`{name}` {value}" for name, value in changed.items())
            lines.append(f"Other defaults: {others}.\n")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page())
