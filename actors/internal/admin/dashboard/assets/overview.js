// The list of projects, and the page that sums them up.

const linkTo = (id) => `#/projects/${encodeURIComponent(id)}`;

function navigation({ overview, selected, nodes, showsNodes }) {
  const link = (href, current, ...body) => h("a", { href, "data-key": href, "aria-current": current && "page" }, body);
  const unlisted = overview.matching - overview.projects.length;
  return [
    nodesLink({ nodes, showsNodes }),
    link("#/", !selected && !showsNodes, h("span.name", "All projects"), h("small", count(overview.node.projects))),
    overview.projects.map((project) => {
      const [tone, word] = condition(project);
      const note = word === "active" ? `${count(latest(project.id).rate)}/s` : word;
      return link(linkTo(project.id), project.id === selected, h(`span.dot.${tone}`), h("span.name", project.id), h("small", note));
    }),
    unlisted > 0 && h("small", `and ${count(unlisted)} more`),
  ];
}

function nodeSummary({ overview, offline }) {
  if (offline) return [badge("bad", "no connection")];
  if (!overview) return [];
  const { name, version, started, ready } = overview.node;
  const uptime = Math.max(1, Math.round((Date.now() - new Date(started)) / 1000));
  return [h("span.about", `${name} · ${version} · up ${duration(uptime)}`), ready ? badge("good", "live") : badge("warn", "not ready")];
}

function nodeNotices({ node }) {
  return [
    node.store.error != null && notice("warn", `Changes cannot be saved now: ${node.store.error}`),
    node.cache.l2 === "down" && notice("warn", "The shared cache (L2) does not answer. Queries go on without it."),
  ];
}

const healthyReplicas = ({ replicas }) => `${replicas.filter(({ state }) => state === "healthy").length} of ${replicas.length}`;

function serversInUse({ pools }) {
  const open = sum(pools, (pool) => pool.active + pool.idle + pool.resetting);
  return open ? `${count(sum(pools, (pool) => pool.active))} of ${count(open)}` : none;
}

const projectColumns = [
  ["Project", "", (p) => [h("a", { href: linkTo(p.id) }, p.id), h("small", `${p.pool_mode} mode`)]],
  ["State", "", (p) => badge(...condition(p))],
  ["Breaker", "", (p) => (p.state === "unresponsive" ? none : badge(breakerTones[p.breaker.state], p.breaker.state))],
  ["Replicas up", ".number", (p) => (p.replicas.length ? healthyReplicas(p) : none)],
  ["Clients", ".number", (p) => count(p.clients)],
  ["Servers busy", ".number", serversInUse],
  ["Queries/s", ".number", (p) => count(latest(p.id).rate)],
  ["p99", ".number", (p) => duration(latest(p.id).p99)],
  ["Hit ratio", ".number", (p) => percent(latest(p.id).hitRatio)],
];

function overviewPage({ overview, pointer }) {
  const { node, totals, projects, matching } = overview;
  const empty = node.projects ? "No project matches." : "There is no project yet. Add one to the settings file and reload, or PUT it to /v1/projects/ID.";
  return [
    h("div.heading",
      h("div", h("div.row", h("h1", "All projects"), totals.troubled > 0 && badge("bad", `${count(totals.troubled)} in trouble`)),
        h("code", `listening on ${(node.listen ?? []).join(", ")}`)),
      h("button", { "data-do": "reload" }, "Reload settings")),
    figures({
      "Active projects": count(totals.active),
      "Parked projects": count(totals.parked),
      Clients: count(totals.clients),
      Waiting: count(totals.waiting),
      Servers: count(totals.servers),
      "Cache entries": count(node.cache.entries),
    }),
    charts(everything, pointer),
    card("Projects", matching > projects.length && `the first ${projects.length} of ${count(matching)}`,
      projects.length ? table(projectColumns, projects, (p) => p.id) : h("p.empty", empty)),
  ];
}
