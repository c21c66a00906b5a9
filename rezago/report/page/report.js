// Starts the charts, follows the address, and makes the overview sortable and searchable.

const ROWS_SHOWN = 20;
const WHOLE = "total/total";

const addressOf = (id) => `#territory=${encodeURIComponent(id)}`;

// Shows a notice with a value in its text, or hides it if there is none.
function tell(notice, value) {
  notice.hidden = value === null;
  notice.textContent = notice.hidden ? "" : notice.dataset.text.replace("{}", () => value);
}

// A site serves its newest release again under latest/, one folder higher. A copy elsewhere has no site.
function showSiteLinks() {
  const links = document.querySelector(".site-links");
  const folder = location.pathname.replace(/[^/]*$/, "");
  const isLatest = folder.endsWith("/latest/");
  links.hidden = !isLatest && !folder.endsWith(`/${links.dataset.version}/`);
  if (!isLatest) return;
  byId("latest").remove();
  for (const link of links.children) link.setAttribute("href", link.getAttribute("href").slice("../".length));
}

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
    document.dispatchEvent(new CustomEvent("territory", { detail: { territory, charts } }));
  }

  // The address says what is shown: #quality, #territory=region/Sur, or both as #territory=...&section=quality.
  async function followAddress() {
    const address = new URLSearchParams(location.hash.slice(1));
    const wanted = address.get("territory");
    if (choice) choose(wanted);
    await show();
    // Only now, since the sentences and the charts move what lies below them.
    byId(wanted === null ? location.hash.slice(1) : (address.get("section") ?? "charts"))?.scrollIntoView();
  }

  function choose(wanted) {
    const unknown = wanted !== null && packOf(wanted) < 0;
    choice.value = wanted === null || unknown ? WHOLE : wanted;
    tell(byId("unknown"), unknown ? wanted.slice(wanted.indexOf("/") + 1) : null);
    const kept = choice.selectedIndex ? `${addressOf(choice.value)}&section=` : "#";
    for (const link of document.querySelectorAll("[data-section]")) link.href = kept + link.dataset.section;
  }

  document.body.classList.add("drawn");
  if (!choice) span.value = "all";
  followAddress();
  addEventListener("hashchange", followAddress);
  document.addEventListener("click", ({ target }) => {
    // A link to the present address changes nothing, and so fires no event.
    if (target.closest("a")?.getAttribute("href") === location.hash) followAddress();
  });
  span.addEventListener("change", show);
  for (const button of document.querySelectorAll(".download")) {
    button.addEventListener("click", () => {
      const href = URL.createObjectURL(new Blob([charts.csv(button.name)], { type: "text/csv" }));
      const download = `${[button.name, ...(choice?.value.split("/").slice(1) ?? [])].join("-")}.csv`;
      Object.assign(document.createElement("a"), { href, download }).click();
    });
  }
  choice?.addEventListener("change", () => {
    choose(choice.value);
    show();
    history.replaceState(null, "", addressOf(choice.value));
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
    tell(byId("no-match"), wanted && !document.querySelector(".level:not([hidden])") ? byId("search").value : null);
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
  byId("search").addEventListener("input", filter);
  filter();
  level.classList.add("ready");
}

document.querySelectorAll(".level").forEach(startOverview);
showSiteLinks();
startCharts();
