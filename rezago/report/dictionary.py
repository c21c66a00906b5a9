"""The data dictionary in Markdown. `python -m rezago.report.dictionary` prints it for the docs."""

from rezago.release.schema import TABLES, WITHHELD, Definition
from rezago.report.wording import Wording


def data_dictionary() -> str:
    words = Wording("en", "day").entries
    sections = [_section(name, table) for name, table in TABLES.items()]
    reasons = words["withheld"] | words["monthly"]["withheld"]
    withheld = {WITHHELD + reason: text.capitalize() for reason, text in reasons.items()}
    kinds = {kind: text.format(date="`since`") for kind, text in words["disruption"].items()}
    sections += [_names("Caution kinds", kinds), _names("Withheld statuses", withheld)]
    sections.append(_names("Ledger reasons", words["ledger"]))
    return "\n".join(sections)


def _names(title: str, meanings: dict[str, str]) -> str:
    rows = "".join(f"| `{name}` | {meaning} |\n" for name, meaning in meanings.items())
    return f"## {title}\n\n| Name | Meaning |\n|---|---|\n{rows}"


def _section(name: str, table: Definition) -> str:
    key = f" Key: `{', '.join(column.name for column in table.key)}`." if table.key else ""
    rows = [f"| `{c.name}` | {c.type} | {c.description} |\n" for c in table.columns]
    heading = f"### `{name}`\n\n{table.description}{key}\n\n"
    return heading + "| Column | Type | Meaning |\n|---|---|---|\n" + "".join(rows)


if __name__ == "__main__":
    print(data_dictionary(), end="")
