// Numbers and states as people read them. null is "no reading".

const none = "–";
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

function count(n) {
  if (n == null) return none;
  return n >= 1e5 ? compact.format(n) : n.toLocaleString("en", { maximumFractionDigits: n < 10 ? 1 : 0 });
}

function duration(seconds) {
  if (seconds == null) return none;
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"], [1e-3, "ms"], [1e-6, "µs"]];
  const [size, unit] = units.find(([size]) => seconds >= size * 0.9995) ?? [Infinity, "s"];
  return `${size >= 60 ? Math.round(seconds / size) : threeDigits.format(seconds / size)} ${unit}`;
}

// percent rounds down, so that 100% means all.
const percent = (ratio) => (ratio == null ? none : `${Math.floor(ratio * 100 + 1e-9)}%`);
const divide = (part, whole) => (whole > 0 ? part / whole : null);
const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
const sum = (items, of) => items.reduce((total, item) => total + of(item), 0);

// condition returns the one thing most worth knowing about a project, as [tone, word].
function condition(project) {
  if (project.state === "unresponsive") return ["bad", "unresponsive"];
  if (project.breaker.state !== "closed") return ["bad", "unreachable"];
  if (project.degraded) return ["warn", "degraded"];
  if (project.paused) return ["warn", "paused"];
  if (project.compute === "waking" || project.compute === "stopping") return ["warn", project.compute];
  if (project.compute === "sleeping") return ["violet", "sleeping"];
  return project.state === "parked" ? ["plain", "parked"] : ["good", "active"];
}

const breakerTones = { closed: "good", "half-open": "warn", open: "bad" };
const replicaTones = { healthy: "good", lagging: "warn", banned: "bad" };
