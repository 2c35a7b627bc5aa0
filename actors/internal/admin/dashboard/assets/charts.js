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
    chart(frame, "Query rate", count, linear, [{ field: "rate", label: "a second", tone: "accent" }]),
    chart(frame, "Latency", duration, logarithmic, [{ field: "p50", label: "p50", tone: "accent" }, { field: "p99", label: "p99", tone: "violet" }]),
    chart(frame, "Cache hit ratio", percent, () => linear([1]), [{ field: "hitRatio", label: "of all queries", tone: "good" }]));
}

function chart({ points, x, span, shown, pointed }, title, format, scaleFor, series) {
  const { floor, ceiling, height } = scaleFor(series.flatMap(({ field }) => points.map((point) => point[field])).filter((value) => value > 0));
  const drawing = series.map(({ field, tone }) =>
    runs(points, field).map((run) => {
      const line = run.map((point) => `${x(point).toFixed(2)},${(100 - 100 * height(point[field])).toFixed(2)}`).join(" ");
      return [
        h(`path.area.${tone}`, { d: `M${x(run[0])},100 ${line} V100z` }),
        h(`path.line.${tone}`, { d: `M${line} h0` }), // h0 draws a lone point as a dot
      ];
    }));
  return h("section.card.chart", { "aria-label": title },
    h("header", h("h2", title), h("small", pointed ? clock(shown.time) : floor != null && "log scale")),
    h("div.reading", series.map(({ field, label, tone }) => h(`span.${tone}`, h("b", format(shown?.[field])), h("small", label)))),
    h("div.plot",
      h("small.ceiling", floor != null && `${format(floor)} to `, ceiling != null && format(ceiling)),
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

// A scale is made from the positive values, and gives each a height from 0 to 1.
function linear(values) {
  if (!values.length) return { height: () => 0 };
  const highest = Math.max(...values);
  const power = 10 ** Math.floor(Math.log10(highest));
  const ceiling = power * [1, 1.5, 2, 3, 5, 8, 10].find((step) => power * step >= highest * 0.9999);
  return { ceiling, height: (value) => value / ceiling };
}

// A hit and a slow query are a thousandfold apart, and both should show.
function logarithmic(values) {
  if (!values.length) return linear(values);
  const low = Math.floor(Math.log10(Math.min(...values)) - 0.5);
  const high = Math.ceil(Math.log10(Math.max(...values)));
  return { floor: 10 ** low, ceiling: 10 ** high, height: (value) => Math.max(0, (Math.log10(value) - low) / (high - low)) };
}
