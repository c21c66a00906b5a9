// Draws a territory's season over the past ones, with the threshold.

document.addEventListener("territory", ({ detail: { territory, charts } }) => {
  const { table, past, labels } = territory.season;
  const kind = past.length ? "season" : "threshold";
  const before = past.map((name, back) => {
    const trace = line(table, name, labels[name], back ? "#bcc4cb" : "#6f7a84", 0);
    return { ...trace, line: { ...trace.line, width: 1.3 }, hovertemplate: `${name} : %{y:,.0f}<extra></extra>` };
  });
  const limits = table.threshold?.some((value) => value !== null) ? [table.threshold] : [];
  const [range, estimate] = charts.estimate(table, 0);
  charts.plot(byId(`chart-${kind}`), {
    traces: [
      ...before.reverse(),
      ...limits.map(() => line(table, "threshold", labels.threshold, "#9c1c2e", 0, "dash")),
      range,
      { ...estimate, name: labels.median, line: { ...estimate.line, width: 3 } },
    ],
    top: ceiling([table], [...past.map((name) => table[name]), ...limits].flat()),
    first: table.date[0],
    last: table.date.at(-1),
    legend: true,
  });
  charts.figures[kind] = [table];
});
