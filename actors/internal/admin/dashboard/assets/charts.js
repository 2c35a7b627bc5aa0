// The three live charts. They are drawn in a 100 by 100 box that CSS stretches.

const shortestSpan = 15_000;

// charts shows the newest readings, or those at pointer (0 to 1 across the plot).
function charts(key, pointer) {
  const points = pointsOf(key);
  const end = points.at(-1)?.time ?? 0;
  const span = Math.max(shortestSpan, end - (points[0]?.time ?? 0));
  const x = (point) => 100 - (100 * (end - point.time)) / span;
  const distance = (point) => Math.abs(x(point) - 100 * (pointer ?? 1));
  const shown = points.reduce((best, point) => (distance(point) < distance(best) ? point : best), points[0]);
  const frame = { points, x, span, shown, pointed: pointer != null && shown != null };
  return h("div.thirds",
    chart(frame, "Query rate", count, [{ field: "rate", label: "a second", tone: "accent" }]),
    chart(frame, "Latency", duration, [{ field: "p50", label: "p50", tone: "accent" }, { field: "p99", label: "p99", tone: "violet" }]),
    chart(frame, "Cache hit ratio", percent, [{ field: "hitRatio", label: "of all queries", tone: "good" }], 1));
}

function chart({ points, x, span, shown, pointed }, title, format, series, fixedCeiling) {
  const highest = Math.max(0, ...series.flatMap(({ field }) => points.map((point) => point[field] ?? 0)));
  const ceiling = fixedCeiling ?? roundUp(highest);
  const drawing = series.map(({ field, tone }) =>
    runs(points, field).map((run) => {
      const line = run.map((point) => `${x(point).toFixed(2)},${(100 - (100 * point[field]) / ceiling).toFixed(2)}`).join(" ");
      return [
        h(`path.area.${tone}`, { d: `M${x(run[0])},100 ${line} V100z` }),
        h(`path.line.${tone}`, { d: `M${line} h0` }), // h0 draws a lone point as a dot
      ];
    }));
  return h("section.card.chart", { "aria-label": title },
    h("header", h("h2", title), h("small", pointed && clock(shown.time))),
    h("div.reading", series.map(({ field, label, tone }) => h(`span.${tone}`, h("b", format(shown?.[field])), h("small", label)))),
    h("div.plot",
      h("small.ceiling", (highest > 0 || fixedCeiling != null) && format(ceiling)),
      h("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" },
        h("path.grid", { d: "M0,0H100M0,50H100M0,100H100" }),
        drawing,
        pointed && h("path.cursor", { d: `M${x(shown)},0V100` }))),
    h("div.axis", h("small", `${duration(Math.round(span / 1000))} ago`), h("small", "now")));
}

// runs splits points where there is no reading, so that a gap stays a gap.
function runs(points, field) {
  const all = [[]];
  for (const point of points) {
    if (point[field] == null) all.push([]);
    else all.at(-1).push(point);
  }
  return all.filter((run) => run.length);
}

function roundUp(value) {
  if (value <= 0) return 1;
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 1.5, 2, 3, 5, 8, 10].find((step) => power * step >= value * 0.9999);
}
