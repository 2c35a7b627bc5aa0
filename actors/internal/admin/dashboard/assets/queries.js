// The top query shapes, each with its advice and its cache switch.

const fewQueries = 8;
const adviceBadges = { cache: ["accent", "cache it"], keep: ["good", "cached"], skip: ["plain", "skip"], watch: ["warn", "watch"] };
const keywords = new Set(`select from where and or not in join left right inner outer on group order by having limit offset insert into values
  update set delete returning with as distinct union all begin commit end rollback for desc asc between is null like exists`.split(/\s+/));

function highlight(sql) {
  return sql.split(/(\$\d+|\w+)/).map((word) => {
    if (/^\$\d+$/.test(word)) return h("span.parameter", word);
    return keywords.has(word.toLowerCase()) ? h("span.keyword", word) : word;
  });
}

// A rule cannot make a write cacheable, but one that exists can be turned off.
const isSwitchable = (query) => !query.uncacheable || query.hits > 0 || query.rule != null;
const isCached = (query, project) => query.rule?.enabled ?? (project.settings.cache.enabled && !query.uncacheable);

function queriesCard({ project, queries, busy, allQueries }) {
  const columns = [
    ["Query", ".sql", (q) => h("code", highlight(q.query))],
    ["Calls", ".number", (q) => count(q.calls)],
    ["Mean", ".number", (q) => duration(divide(q.total_seconds, q.calls))],
    ["Total", ".number", (q) => duration(q.total_seconds)],
    ["Hits", ".number", (q) => percent(divide(q.hits, q.calls))],
    ["Recommendation", "", (q) => h("div.advice", badge(...adviceBadges[q.recommendation.action]), h("small", q.recommendation.reason))],
    ["Cache", ".number", (q) => h("button.switch", {
      role: "switch",
      "aria-checked": String(isCached(q, project)),
      "aria-label": `Cache ${q.query.slice(0, 80)}`,
      "aria-busy": busy.has(q.shape) && "true",
      title: q.rule && `Rule: max_age ${q.rule.max_age}, swr ${q.rule.swr}`,
      "data-do": "toggleRule",
      "data-value": q.shape,
      disabled: !isSwitchable(q),
    })],
  ];
  const empty = project.pool_mode === "bridge" ? "Bridge mode does not read queries." : "No query has run yet.";
  return card("Top queries", "by total time",
    queries.length ? table(columns, allQueries ? queries : queries.slice(0, fewQueries), (q) => q.shape) : h("p.empty", empty),
    queries.length > fewQueries && h("div.more", h("button", { "data-do": "moreQueries" }, allQueries ? "Show fewer" : `Show ${queries.length}`)));
}

// ruleChange returns the request that flips a shape's switch. A rule that would
// only repeat what the settings say is removed instead.
function ruleChange(query, project) {
  const enabled = !isCached(query, project);
  const { cache } = project.settings;
  if (query.rule?.source === "api" && !cache.rules.length && enabled === cache.enabled) return { method: "DELETE", enabled };
  const ages = query.rule ? { max_age: query.rule.max_age, swr: query.rule.swr } : {};
  return { method: "PUT", enabled, body: { enabled, ...ages } };
}
