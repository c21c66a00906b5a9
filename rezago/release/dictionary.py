"""The data dictionary in Markdown. `python -m rezago.release.dictionary` prints it for the docs."""

from rezago.release.schema import TABLES, Table


def data_dictionary() -> str:
    return "\n".join(_section(name, table) for name, table in TABLES.items())


def _section(name: str, table: Table) -> str:
    key = f" Key: `{', '.join(column.name for column in table.key)}`." if table.key else ""
    rows = [f"| `{c.name}` | {c.type} | {c.description} |\n" for c in table.columns]
    heading = f"### `{name}`\n\n{table.description}{key}\n\n"
    return heading + "| Column | Type | Meaning |\n|---|---|---|\n" + "".join(rows)


if __name__ == "__main__":
    print(data_dictionary(), end="")
