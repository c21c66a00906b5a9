// Draws the map. Each territory is a link to its charts.

addEventListener("DOMContentLoaded", async () => {
  if (!("DecompressionStream" in window)) return;
  const MOST_ZOOM = 64;
  // Beyond this many, the keyboard reaches territories by the table and the list instead.
  const MOST_TAB_STOPS = 60;
  const [section, svg] = [byId("map"), byId("outlines")];
  const part = (name) => section.querySelector(`.${name}`);
  const { paths, names, ids, facts, doubts, layers, borders } = JSON.parse(await unpack("packed-map"));

  function made(tag, attributes) {
    const element = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  }

  const areas = paths.map((d, i) => {
    const tabindex = paths.length > MOST_TAB_STOPS ? -1 : 0;
    const link = ids[i] && { href: addressOf(ids[i]), "aria-label": names[i], tabindex };
    const area = made(link ? "a" : "g", { ...link, "data-index": i });
    area.append(made("path", { d }));
    return area;
  });
  part("areas").append(...areas);
  part("borders").setAttribute("d", borders);

  function paint(layer) {
    const [fills, doubted] = layers[layer];
    areas.forEach((area, i) => area.setAttribute("fill", fills[i]));
    part("stipple").setAttribute("d", doubted.map((i) => paths[i]).join(""));
    for (const key of section.querySelectorAll(".key")) key.hidden = key.dataset.layer !== layer;
  }
  paint(part("key").dataset.layer);
  part("layers")?.addEventListener("change", ({ target }) => paint(target.value));

  const { width, height } = svg.viewBox.baseVal;
  const view = { x: width / 2, y: height / 2, zoom: 1 };
  const unitsPerPixel = () => Math.max(width / svg.clientWidth, height / svg.clientHeight) / view.zoom;

  function frame() {
    const [across, down] = [width / view.zoom, height / view.zoom];
    view.x = Math.min(Math.max(view.x, across / 2), width - across / 2);
    view.y = Math.min(Math.max(view.y, down / 2), height - down / 2);
    svg.setAttribute("viewBox", [view.x - across / 2, view.y - down / 2, across, down].join(" "));
    svg.classList.toggle("zoomed", view.zoom > 1);
  }

  // Lines and patterns keep their size on the screen. Lines are finer among many small shapes.
  function scale() {
    if (!svg.clientWidth) return;
    svg.style.setProperty("--line", Math.min(0.6, (8 * view.zoom) / Math.sqrt(paths.length)));
    for (const pattern of svg.querySelectorAll("pattern")) pattern.setAttribute("patternTransform", `scale(${unitsPerPixel()})`);
  }
  new ResizeObserver(scale).observe(part("sheet"));

  const [closer, further] = part("zoom").children;
  part("zoom").addEventListener("click", ({ target }) => {
    view.zoom *= Number(target.value ?? 1);
    [closer.disabled, further.disabled] = [view.zoom >= MOST_ZOOM, view.zoom <= 1];
    frame();
    scale();
  });

  let grip = null;
  svg.addEventListener("pointerdown", ({ clientX, clientY }) => (grip = { clientX, clientY, ...view }));
  // The end of a drag is no choice of a territory.
  svg.addEventListener("click", (event) => event.detail && grip?.dragged && event.preventDefault());
  svg.addEventListener("dragstart", (event) => event.preventDefault());
  svg.addEventListener("pointermove", (event) => {
    if (!(event.buttons && grip && view.zoom > 1)) return point(event.target, event);
    const [dx, dy] = [event.clientX - grip.clientX, event.clientY - grip.clientY];
    grip.dragged ||= Math.hypot(dx, dy) > 5;
    Object.assign(view, { x: grip.x - dx * unitsPerPixel(), y: grip.y - dy * unitsPerPixel() });
    point(svg);
    frame();
  });
  svg.addEventListener("pointerleave", () => point(svg));
  // On an SVG element, a listener for focus would make that element take focus itself.
  part("sheet").addEventListener("focusout", () => point(svg));
  part("sheet").addEventListener("focusin", ({ target }) => {
    const { right, bottom } = target.getBoundingClientRect();
    if (target.matches(":focus-visible")) point(target, { clientX: right, clientY: bottom });
  });

  function point(target, at) {
    const [i, tip] = [target.closest("[data-index]")?.dataset.index, part("tip")];
    part("pointed").setAttribute("d", paths[i] ?? "");
    tip.hidden = i === undefined;
    if (tip.hidden) return;
    const row = (className) => (textContent) => Object.assign(document.createElement("div"), { textContent, className });
    tip.replaceChildren(...[names[i], ...facts[i]].map(row("")), ...doubts[i].map(row("failed")));
    const sheet = part("sheet").getBoundingClientRect();
    tip.style.left = `${Math.max(0, Math.min(at.clientX - sheet.left + 14, sheet.width - tip.offsetWidth))}px`;
    tip.style.top = `${at.clientY - sheet.top + 14}px`;
  }

  const mark = () => part("chosen").setAttribute("d", paths.filter((_, i) => ids[i] === byId("territory").value).join(""));
  document.addEventListener("territory", mark);
  mark();
});
