"use strict";

// Draws one territory's charts with Plotly. A table is an object of columns; dates are day numbers.

const COLOUR = {
  estimate: "#14639e",
  band50: "rgba(90, 155, 215, 0.55)",
  band95: "rgba(125, 185, 250, 0.45)",
  forecast: "#5f4396",
  forecast50: "rgba(150, 120, 205, 0.45)",
  forecast95: "rgba(190, 165, 235, 0.35)",
  reported: "#98a4ae",
  imputed: "#ccd3d9",
  second: "#b55a0a",
  provisional: "#fef9ed",
  mostlyEstimated: "#fcefd0",
  muted: "#586673",
  rule: "#e6eaee",
};
const DAY = 86400000;
const RECENT_PERIODS = { 1: 90, 7: 26, 30: 36 };

class Charts {
  constructor({ step, maxDelay, format, words, elapsed }) {
    Object.assign(this, { step, maxDelay, words, elapsed });
    const shortMonths = format.months.map((month) => month.slice(0, 3));
    const [decimal, thousands] = format.separators;
    const locale = { months: format.months, shortMonths, decimal, thousands };
    Plotly.register({ moduleType: "locale", name: "report", dictionary: {}, format: locale });
  }

  draw(territory, span) {
    const dates = (territory.nowcast ?? territory.infected).date;
    this.last = dates.at(-1);
    this.first = span === "all" ? dates[0] : dates.slice(-RECENT_PERIODS[this.step])[0];
    if (territory.infected) this.drawHospital(territory);
    else this.drawCases(territory);
  }

  drawCases(territory) {
    const { words } = this;
    const [nowcast, rt, cori, burden, active, delays] = ["nowcast", "rt", "cori", "burden", "active", "delays"].map(
      (name) => since(territory[name], this.first),
    );
    const provisional = territory.nowcast.date.slice(-this.maxDelay)[0];
    const labelled = [
      this.shading(provisional, COLOUR.provisional, words.provisional),
      this.shading(territory.mostlyEstimated[0], COLOUR.mostlyEstimated, words.mostly_estimated),
    ].filter(Boolean);
    const shapes = labelled.map(({ name, ...shape }) => shape);
    const imputed = nowcast.imputed.some(Boolean);
    const known = nowcast.reported.map((cases, i) => cases + nowcast.imputed[i]);
    const forecast = territory.forecast?.median.some((value) => value !== null) ? territory.forecast : null;
    this.plot(byId("chart-cases"), {
      traces: [
        this.hatched(bars(nowcast, nowcast.reported, words.reported, COLOUR.reported)),
        ...(imputed ? [this.hatched(bars(nowcast, nowcast.imputed, words.imputed, COLOUR.imputed))] : []),
        ...this.estimate(nowcast, 0),
        ...(forecast ? this.forecast(forecast) : []),
      ],
      top: ceiling(forecast ? [nowcast, forecast] : [nowcast], known),
      shapes: forecast ? [...labelled, divider(this.last + this.step / 2)] : labelled,
      annotations: this.elapsed ? [this.unfinished()] : [],
      last: forecast?.date.at(-1),
      legend: true,
    });
    const supported = [
      this.shading(rt.date.find((_, i) => rt.basis[i] !== "full"), COLOUR.provisional, words.basis_partial),
      this.shading(rt.date.find((_, i) => rt.basis[i] === "none"), COLOUR.mostlyEstimated, words.basis_none),
    ].filter(Boolean);
    this.plot(byId("chart-rt"), {
      traces: [...this.estimate(rt, 2), line(cori, "median", words.cori, COLOUR.second, 2, "dot")],
      ...aroundOne(rt),
      shapes: [...supported, THRESHOLD],
      legend: true,
      empty: words.no_rt,
    });
    this.plot(byId("chart-burden"), {
      traces: this.estimate(burden, 1),
      top: ceiling([burden]),
      title: territory.per100k ? words.per_100k : words.per_day,
      shapes,
    });
    this.plot(byId("chart-active"), {
      traces: [line(active, "reported", words.reported, COLOUR.reported, 0), ...this.estimate(active, 0)],
      top: ceiling([active], active.reported),
      shapes,
      legend: true,
    });
    this.plot(byId("chart-delays"), {
      traces: [
        band(delays, "q25", "q75", words.middle_half, COLOUR.band95),
        { ...line(delays, "median", words.typical, COLOUR.estimate, 1), mode: "lines+markers" },
        line(delays, "q90", words.nine_in_ten, COLOUR.second, 1, "dot"),
      ],
      title: words.delay,
      legend: true,
      empty: words.no_delays,
    });
    const share = since(territory.share, this.first);
    const dots = { mode: "markers", marker: { color: COLOUR.reported, size: 5 } };
    this.plot(byId("chart-share"), {
      traces: [...this.estimate(share, 1), { ...line(share, "reported", words.reported, COLOUR.reported, 1), ...dots }],
      title: "%",
      shapes,
      legend: true,
    });
    this.drawGroups(territory.groups, shapes);
    this.drawMethods(territory, shapes);
    const tagged = (part, table) => (table ? [{ part: table.date.map(() => part), ...table }] : []);
    this.figures = {
      cases: [...tagged("nowcast", nowcast), ...tagged("forecast", forecast)],
      rt: [{ ...rt, cori: cori.median }],
      burden: [{ ...burden, unit: burden.date.map(() => (territory.per100k ? "per_100k" : "cases")) }],
      active: [active],
      delays: [delays],
      share: [share],
      groups: territory.groups.flatMap(({ stratum, name, summary, ...table }) => tagged(`${stratum} ${name}`, table)),
      methods: territory.methods.flatMap(({ name, status, ...table }) => tagged(name, table)),
    };
  }

  drawGroups(groups, shapes) {
    document.querySelectorAll("#group-panels > div").forEach((panel, i) => {
      const group = groups[i];
      const traces = [bars(group, group.reported, this.words.reported, COLOUR.reported), ...this.estimate(group, 0)];
      this.plot(panel.querySelector(".chart"), { traces, top: ceiling([group], group.reported), shapes, first: group.date[0] });
      panel.querySelector("small").textContent = group.summary;
    });
  }

  drawMethods(territory, shapes) {
    const first = territory.methods[0].date[0];
    const nowcast = since(territory.nowcast, first);
    const known = nowcast.reported.map((cases, i) => cases + nowcast.imputed[i]);
    // One scale for all, set by the headline: a wild estimate leaves its chart, not flattens the rest.
    const top = Math.min(ceiling(territory.methods, known), 2 * ceiling([nowcast], known));
    document.querySelectorAll(".methods > div").forEach((panel) => {
      const method = territory.methods.find(({ name }) => name === panel.dataset.method);
      panel.hidden = !method;
      if (!method) return;
      const traces = [bars(nowcast, known, this.words.reported, COLOUR.reported), ...this.estimate(method, 0)];
      this.plot(panel.querySelector(".chart"), { traces, top, shapes, first });
      panel.querySelector("small").textContent = method.status;
    });
  }

  drawHospital(territory) {
    const { words } = this;
    const table = since(territory.infected, this.first);
    this.plot(byId("chart-infected"), {
      traces: this.estimate(table, 0),
      top: ceiling([table]),
      legend: true,
    });
    const colours = { ward: COLOUR.estimate, icu: COLOUR.second };
    const dots = (name) => ({ mode: "markers", marker: { color: colours[name], size: 4, opacity: 0.55 } });
    this.plot(byId("chart-patients"), {
      traces: Object.keys(colours).flatMap((name) => [
        { ...line(table, name, words[name], colours[name], 0), ...dots(name) },
        line(table, `${name}_fitted`, words[`${name}_fitted`], colours[name], 0),
      ]),
      legend: true,
    });
    this.plot(byId("chart-r"), {
      traces: [line(table, "r", "R", COLOUR.estimate, 2)],
      ...aroundOne({ median: table.r, q025: table.r, q975: table.r }),
      shapes: [THRESHOLD],
    });
    if (byId("chart-confirmed")) {
      const confirmed = [
        bars(table, table.confirmed_daily, words.confirmed_daily, COLOUR.reported),
        line(table, "confirmed_active", words.confirmed_active, COLOUR.second, 0),
      ];
      const traces = [...confirmed, { ...this.estimate(table, 0).at(-1), name: words.infected }];
      this.plot(byId("chart-confirmed"), { traces, legend: true });
    }
    const [lags, quantiles] = [territory.autocorrelation, territory.quantiles].map(Object.entries);
    const limit = largest(lags.map(([, { limit }]) => limit[0]));
    const hovertemplate = "%{y:.2f}";
    this.plot(byId("chart-autocorrelation"), {
      traces: lags.map(([name, { lag, autocorrelation }]) => (
        { type: "bar", x: lag, y: autocorrelation, name: words[name], marker: { color: colours[name] }, hovertemplate }
      )),
      bottom: -1,
      top: 1,
      across: words.lag,
      shapes: [-limit, limit].map((y) => ({ ...THRESHOLD, y0: y, y1: y })),
      legend: true,
    });
    const reach = largest(quantiles.flatMap(([, { normal }]) => normal));
    const furthest = 1.05 * largest([reach, ...quantiles.flatMap(([, { residual }]) => residual.map(Math.abs))]);
    this.plot(byId("chart-quantiles"), {
      traces: quantiles.map(([name, { normal, residual }]) => (
        { x: normal, y: residual, name: words[name], ...dots(name), hovertemplate }
      )),
      bottom: -furthest,
      top: furthest,
      across: words.normal,
      shapes: [{ ...THRESHOLD, xref: "x", x0: -reach, x1: reach, y0: -reach, y1: reach }],
      legend: true,
    });
    const columns = (...names) => [Object.fromEntries(["date", ...names].map((name) => [name, table[name]]))];
    const byCount = (tables) => tables.map(([name, own]) => ({ part: Object.values(own)[0].map(() => name), ...own }));
    this.figures = {
      infected: columns("median", "q025", "q975"),
      patients: columns("ward", "ward_fitted", "icu", "icu_fitted"),
      r: columns("r"),
      confirmed: columns("median", "confirmed_active", "confirmed_daily"),
      autocorrelation: byCount(lags),
      quantiles: byCount(quantiles),
    };
  }

  // The figures of a chart as it stands, its tables one below the other.
  csv(chart) {
    const tables = this.figures[chart];
    const names = [...new Set(tables.flatMap(Object.keys))];
    const cell = (name, value) => (name === "date" ? moment(value).slice(0, 10) : (value ?? ""));
    const rows = tables.flatMap((table) => table[names[0]].map((_, i) => names.map((name) => cell(name, table[name]?.[i]))));
    return [names, ...rows].map((row) => `${row.map(quoted).join(",")}\n`).join("");
  }

  estimate(table, decimals) {
    const figure = (name) => `%{${name}:,.${decimals}f}`;
    return [
      band(table, "q025", "q975", this.words.range_95, COLOUR.band95),
      ...(table.q25 ? [band(table, "q25", "q75", this.words.range_50, COLOUR.band50)] : []),
      {
        ...line(table, "median", this.words.estimate, COLOUR.estimate, decimals),
        customdata: table.date.map((_, i) => [table.q025[i], table.q975[i]]),
        hovertemplate: `${figure("y")} (${figure("customdata[0]")} – ${figure("customdata[1]")})`,
      },
    ];
  }

  // Each period is as wide as its bar would be, so that a single one shows too.
  forecast(table) {
    const edges = Object.entries(table).map(([name, values]) => [
      name,
      values.flatMap((value) => (name === "date" ? [value - this.step / 2, value + this.step / 2] : [value, value])),
    ]);
    const steps = Object.fromEntries(edges);
    const dotted = { color: COLOUR.forecast, dash: "dot", width: 2 };
    const median = this.estimate(table, 0).at(-1);
    return [
      band(steps, "q025", "q975", undefined, COLOUR.forecast95),
      band(steps, "q25", "q75", undefined, COLOUR.forecast50),
      { ...median, name: this.words.forecast, mode: table.date.length > 7 ? "lines" : "lines+markers", line: dotted },
    ];
  }

  // The bar of a week or a month that has not ended, and the label over it.
  hatched(trace) {
    if (!this.elapsed) return trace;
    const shape = trace.x.map((_, i) => (i === trace.x.length - 1 ? "/" : ""));
    return { ...trace, marker: { ...trace.marker, pattern: { shape, size: 5, solidity: 0.5 } } };
  }

  unfinished() {
    const place = { x: moment(this.last), yref: "paper", y: 1, ax: 0, ay: -14, xanchor: "right", borderpad: 4 };
    return { ...place, text: this.elapsed, arrowhead: 0, arrowwidth: 1, arrowcolor: COLOUR.muted };
  }

  shading(from, fillcolor, name) {
    if (from === undefined) return null;
    const [x0, x1] = [from - this.step / 2, this.last + this.step / 2].map(moment);
    const area = { type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, layer: "below" };
    return { ...area, fillcolor, name, line: { width: 0 } };
  }

  // With `across`, the title of an axis of numbers, the chart is not one of dates.
  plot(element, settings) {
    if (!element) return; // Not every report has every chart.
    const { traces, bottom = 0, top, title, across, shapes = [], annotations = [], legend = false, empty } = settings;
    const { first = this.first, last = this.last } = settings;
    const blank = !traces.some((trace) => trace.y.some((value) => value !== null));
    if (blank || element.classList.contains("empty")) {
      Plotly.purge(element);
      element.textContent = blank ? (empty ?? this.words.no_estimate) : "";
    }
    if (legend) element.previousElementSibling.replaceChildren(...(blank ? [] : legendOf([...traces, ...shapes])));
    if (element.classList.toggle("empty", blank)) return;
    const axis = { fixedrange: true, automargin: true, gridcolor: COLOUR.rule, zerolinecolor: COLOUR.imputed };
    const layout = {
      font: { family: getComputedStyle(element).fontFamily, size: 12, color: COLOUR.muted },
      margin: { t: annotations.length ? 26 : 10, r: 22, b: 24, l: 30 },
      xaxis: {
        ...axis,
        type: "date",
        range: [first - this.step / 2, last + this.step / 2].map(moment),
        showgrid: false,
        ticks: "outside",
        tickcolor: COLOUR.imputed,
        tickangle: 0,
        ticklabeloverflow: "allow",
        nticks: Math.max(2, Math.floor(element.clientWidth / 75)),
        tickformat: this.last - first > 300 || this.step > 7 ? "%b %Y" : "%-d %b",
        hoverformat: this.words.hover_date,
      },
      yaxis: {
        ...axis,
        ...(top ? { range: [bottom, top] } : { rangemode: "tozero" }),
        tickformat: ",~r",
        title: { text: title, font: { size: 12 }, standoff: 8 },
      },
      showlegend: false,
      barmode: "stack",
      bargap: (this.last - first) / this.step > element.clientWidth / 4 ? 0 : 0.18,
      hovermode: "x unified",
      dragmode: false,
      shapes,
      annotations,
    };
    if (across) {
      const xaxis = { ...axis, showgrid: false, title: { text: across, font: { size: 12 }, standoff: 4 } };
      Object.assign(layout, { xaxis, barmode: "group", bargap: 0.3, hovermode: "closest" });
    }
    Plotly.react(element, traces, layout, { locale: "report", displayModeBar: false, responsive: true });
  }
}

const THRESHOLD = {
  type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1,
  line: { color: COLOUR.muted, width: 1, dash: "dash" },
};

const divider = (day) => ({
  type: "line", x0: moment(day), x1: moment(day), yref: "paper", y0: 0, y1: 1,
  line: { color: COLOUR.muted, width: 1, dash: "dash" },
});

// A group's name may hold a comma.
const quoted = (cell) => (/[",\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
const byId = (id) => document.getElementById(id);
const moment = (day) => new Date(day * DAY).toISOString().slice(0, 16);
const largest = (values) => values.reduce((most, value) => Math.max(most, value ?? 0), 0);

// The rows from a date on. A table that is absent reads as empty.
function since(table, first) {
  const skipped = table?.date.filter((day) => day < first).length;
  const columns = Object.entries(table ?? { date: [], median: [], q025: [], q975: [] });
  return Object.fromEntries(columns.map(([name, values]) => [name, values.slice(skipped)]));
}

// The top of an axis. A very wide range runs off the chart rather than flatten the curve.
function ceiling(tables, known = []) {
  const curve = largest([...tables.flatMap((table) => table.median), ...known]);
  const range = largest(tables.flatMap((table) => table.q975));
  return 1.05 * Math.max(curve, Math.min(range, 1.6 * curve + 5)) || 1;
}

// The ends of an axis of R: its values and 1, with room for as much of the ranges as leaves the curve its shape.
function aroundOne({ median, q025, q975 }) {
  const given = (values) => [1, ...values.filter((value) => value !== null)];
  // The first values of an outbreak can be many times the later ones.
  const cap = Math.max(3, 1.2 * largest(median.slice(-14)));
  const [low, high] = [Math.min(...given(median)), Math.min(Math.max(...given(median)), cap)];
  const room = Math.max(high - low, 0.5) / 2;
  const [bottom, top] = [Math.max(Math.min(...given(q025)), low - room), Math.min(Math.max(...given(q975)), high + room)];
  const margin = Math.max(0.05 * (top - bottom), 0.02);
  return { bottom: Math.max(bottom - margin, 0), top: top + margin };
}

// Plotly's own legend takes a line for each entry on a phone; this one flows like text.
function legendOf(marks) {
  return marks.filter(({ name }) => name).map(({ name, fillcolor, marker, line }) => {
    const entry = Object.assign(document.createElement("span"), { textContent: name });
    const area = fillcolor ?? marker.color;
    entry.className = area ? "area" : "";
    entry.style.setProperty("--colour", area ?? line.color);
    return entry;
  });
}

function bars(table, y, name, color) {
  return { type: "bar", x: table.date.map(moment), y, name, marker: { color, line: { width: 0 } }, hovertemplate: "%{y:,.0f}" };
}

function line(table, column, name, color, decimals, dash) {
  const x = table.date.map(moment);
  const style = { mode: "lines", line: { color, dash, width: 2 }, marker: { size: 5 } };
  return { x, y: table[column] ?? [], name, ...style, hovertemplate: `%{y:,.${decimals}f}` };
}

// One closed shape for each run of dates with a value, so that a withheld date leaves a gap.
function band(table, low, high, name, fillcolor) {
  const runs = [[]];
  table.date.forEach((_, i) => (table[low][i] === null ? runs.push([]) : runs.at(-1).push(i)));
  const [x, y] = [[], []];
  for (const run of runs.filter((indices) => indices.length)) {
    const back = [...run].reverse();
    x.push(...[...run, ...back].map((i) => moment(table.date[i])), null);
    y.push(...run.map((i) => table[high][i]), ...back.map((i) => table[low][i]), null);
  }
  return { x, y, name, fillcolor, fill: "toself", mode: "none", hoverinfo: "skip" };
}
