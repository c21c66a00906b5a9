"""The files of releases, as the status page links to them."""

from html import escape
from pathlib import Path
from urllib.parse import quote

from rezago.config import Config
from rezago.release.descriptor import files_in
from rezago.release.index import parse_versions
from rezago.release.release import REPORT, THINNED

_STATUS_PAGE = "../../../../"
# Only releases are served here, so a report's links to the site are hidden.
# Airflow shows our pages in a frame, which its menu leaves alone if it is on that entry already.
_WAY_BACK = f"""<style>.site-links {{ display: none; }}</style><script>
if (parent !== window) parent.document.addEventListener("click", (event) => {{
  if (event.target.closest('a[href$="/plugin/rezago"]')) location.href = "{_STATUS_PAGE}";
}});
</script>""".encode()


def release_file(config: Config, dataset: str, version: str, name: str) -> Path | None:
    """A file inside a published release, or None: no name or link leads anywhere else."""
    if dataset not in config.names or not parse_versions([version]):
        return None
    folder = (config.out / dataset).resolve() / version
    try:
        file = (folder / name).resolve()
        is_state = config.state.is_relative_to(folder) and file.is_relative_to(config.state)
        return file if file.is_relative_to(folder) and not is_state and file.is_file() else None
    except (OSError, ValueError, RuntimeError):
        return None


def framed_report(config: Config, dataset: str, version: str) -> bytes | None:
    """A release's report for Airflow's frame; None if there is no such release."""
    report = release_file(config, dataset, version, REPORT)
    return report.read_bytes() + _WAY_BACK if report else thinned_page(config, dataset, version)


def thinned_page(config: Config, dataset: str, version: str) -> bytes | None:
    """What stands for the report of a thinned release: a list of its files."""
    notice = release_file(config, dataset, version, THINNED)
    if notice is None:
        return None
    links = (f'<li><a href="{quote(name)}">{escape(name)}</a>' for name in files_in(notice.parent))
    title = escape(f"{dataset}, {version}")
    page = (
        f'<!doctype html><meta charset="utf-8"><title>{title}</title>'
        f'<body style="font-family: system-ui; background: white; color: black"><h1>{title}</h1>'
        f'<p>{escape(notice.read_text("utf-8"))} <a href="{_STATUS_PAGE}">Back to the status</a>.'
        f"<ul>{''.join(links)}</ul>"
    )
    return page.encode() + _WAY_BACK
