"""Sphinx's settings. `make docs` builds the site."""

from importlib.metadata import version as version_of

from docutils.statemachine import StringList
from sphinx.util.docutils import SphinxDirective
from typer.main import get_command

from rezago.cli import app

project, release = "Rezago", version_of("rezago")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", project, False
myst_heading_anchors = 3
highlight_language = "text"
# They would turn the two hyphens of a flag into a dash.
smartquotes = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
# As in Markdown, text between single backticks is code.
default_role = "literal"


class Commands(SphinxDirective):
    """Every command with its flags, from the definitions that `--help` prints."""

    def run(self):
        lines = []
        for name, command in get_command(app).commands.items():
            if not command.hidden:
                lines += [f"## `rezago {name}`", "", command.help, "", *_flags(command), ""]
        return self.parse_text_to_nodes(StringList(lines), allow_section_headings=True)


def _flags(command):
    context = command.context_class(command)
    records = filter(None, (flag.get_help_record(context) for flag in command.params))
    rows = [[cell.replace("|", r"\|") for cell in record] for record in records]
    if rows:
        yield from ("| Argument | Meaning |", "|---|---|")
        yield from (f"| `{usage}` | {meaning} |" for usage, meaning in rows)


def setup(sphinx):
    sphinx.add_directive("commands", Commands)
