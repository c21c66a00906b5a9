// Starts the charts, and makes the overview sortable and searchable.

const ROWS_SHOWN = 20;

async function unpack(id) {
  const text = atob(byId(id).textContent);
  const bytes = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

function showCautions(messages) {
  const items = messages.map((textContent) => Object.assign(document.createElement("li"), { textContent }));
  byId("cautions").querySelector("ul").replaceChildren(...items);
  byId("cautions").hidden = !items.length;
}

async function startCharts() {
  const notice = byId("no-charts");
  notice.hidden = "DecompressionStream" in window;
  if (!notice.hidden) return;
  const [json, plotly] = await Promise.all([unpack("packed-charts"), unpack("packed-plotly")]);
  document.head.append(Object.assign(document.createElement("script"), { textContent: plotly }));
  const data = JSON.parse(json);
  const charts = new Charts(data);
  const [choice, span] = [byId("territory"), byId("span")];

  const packOf = (id) => data.ids.findIndex((ids) => ids.includes(id));

  async function show() {
    const wanted = choice?.value;
    const pack = JSON.parse(await unpack(`packed-territories-${choice ? packOf(wanted) : 0}`));
    if (wanted !== choice?.value) return;
    const territory = pack.find(({ id }) => id === wanted);
    // The summary above already speaks of the whole population.
    if (choice) byId("sentences").textContent = choice.selectedIndex ? territory.sentences.join(" ") : "";
    if (choice) showCautions(choice.selectedIndex ? territory.cautions : []);
    charts.draw(territory, span.value);
  }

  function followAddress() {
    const wanted = new URLSearchParams(location.hash.slice(1)).get("territory");
    if (!choice || packOf(wanted) < 0) return false;
    choice.value = wanted;
    show();
    byId("charts").scrollIntoView();
    return true;
  }

  document.body.classList.add("drawn");
  if (!choice) span.value = "all";
  if (!followAddress()) show();
  addEventListener("hashchange", followAddress);
  span.addEventListener("change", show);
  for (const button of document.querySelectorAll(".download")) {
    button.addEventListener("click", () => {
      const href = URL.createObjectURL(new Blob([charts.csv(button.name)], { type: "text/csv" }));
      const download = `${[button.name, ...(choice?.value.split("/").slice(1) ?? [])].join("-")}.csv`;
      Object.assign(document.createElement("a"), { href, download }).click();
    });
  }
  choice?.addEventListener("change", () => {
    show();
    history.replaceState(null, "", `#territory=${encodeURIComponent(choice.value)}`);
  });
}

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();

// A territory and its parent, without any caution beside them.
const nameOf = (row) => [...row.cells[0].querySelectorAll(":not(.failed)")].map((part) => part.textContent).join(" ");

function startOverview(level) {
  const body = level.querySelector("tbody");
  const more = level.querySelector(".more");
  const names = new Map([...body.rows].map((row) => [row, nameOf(row)]));
  let limit = body.rows.length > 2 * ROWS_SHOWN ? ROWS_SHOWN : Infinity;

  function filter() {
    const wanted = folded(byId("search").value);
    let matches = 0;
    for (const row of [...body.rows]) {
      row.hidden = !folded(names.get(row)).includes(wanted) || ++matches > limit;
    }
    more.hidden = matches <= limit;
    level.hidden = !matches;
  }

  function sortBy(heading) {
    const column = heading.cellIndex;
    const order = heading.getAttribute("aria-sort");
    const ascending = order ? order === "descending" : column === 0;
    const value = (row) => Number(row.cells[column]?.dataset.value ?? (ascending ? 1e99 : -1));
    const compare = (a, b) => (column ? value(a) - value(b) : names.get(a).localeCompare(names.get(b)));
    body.append(...[...body.rows].sort((a, b) => (ascending ? compare(a, b) : compare(b, a))));
    level.querySelectorAll("th").forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    filter();
  }

  for (const button of level.querySelectorAll("th button")) {
    button.addEventListener("click", () => sortBy(button.parentElement));
  }
  more.addEventListener("click", () => {
    limit = Infinity;
    filter();
  });
  body.addEventListener("click", ({ target }) => {
    // The address does not change when the territory is the one already shown.
    if (target.closest("a")) byId("charts").scrollIntoView();
  });
  byId("search").addEventListener("input", filter);
  filter();
  level.classList.add("ready");
}

document.querySelectorAll(".level").forEach(startOverview);
startCharts();
