// The page of one project.

function projectPage(state) {
  const { project, events, pointer, selected, missing } = state;
  if (missing) return [h("h1", selected), notice("warn", missing)];
  if (!project) return [h("h1", selected)];
  return [
    h("div.heading",
      h("div", h("div.row", h("h1", project.id), projectBadges(project)), h("code", project.upstream)),
      h("div.row", projectButtons(state))),
    projectNotices(project),
    figures({
      Clients: count(project.clients),
      Waiting: count(sum(project.pools, (pool) => pool.waiting)),
      Pinned: count(sum(Object.values(project.pins ?? {}), (n) => n)),
      "Servers busy": serversInUse(project),
      Queries: count(project.stats.queries),
      "From the cache": count(project.cache.hits + project.cache.stale),
    }),
    charts(project.id, pointer),
    h("div.thirds.details", poolsCard(project), hostsCard(project), eventsCard(events)),
    queriesCard(state),
  ];
}

function projectBadges(project) {
  return [
    badge(...condition(project)),
    badge("plain", `${project.pool_mode} mode`),
    project.compute_pinned && badge("violet", "kept awake"),
  ];
}

function projectButtons({ project, busy }) {
  const button = (action, label) => h("button", { "data-do": "act", "data-value": action, disabled: busy.has(action) }, label);
  const awake = project.compute === "running" || project.compute === "waking";
  return [
    project.settings.wake != null && [
      awake ? button("sleep", "Sleep") : button("wake", "Wake"),
      project.compute_pinned ? button("unpin", "Allow sleep") : button("pin", "Keep awake"),
    ],
    project.paused ? button("resume", "Resume") : button("pause", "Pause"),
    button("reconnect", "Reconnect"),
    button("purge", "Purge cache"),
  ];
}

function projectNotices({ state, breaker, paused, cache }) {
  return [
    state === "unresponsive" && notice("bad", "This project did not answer in time, so its figures are missing."),
    breaker.state !== "closed" &&
      notice("bad", `The primary cannot be reached, so new clients are refused. Probes are ${duration(breaker.cooldown_seconds)} apart.`),
    paused && notice("warn", "This project is paused. New transactions wait until it is resumed."),
    cache.bypass != null && notice("warn", `The cache is bypassed: ${cache.bypass}`),
  ];
}

function poolsCard({ pools, pins, state }) {
  const width = (pool, servers) => `${Math.min(100, (100 * servers) / Math.max(1, pool.size))}%`;
  const poolItems = pools.map((pool) => h("li",
    h("div.spread",
      h("span", `${pool.user} @ ${pool.database}`),
      pool.waiting > 0 ? badge("warn", `${count(pool.waiting)} waiting`) : h("small", pool.replica ? `replica ${pool.host}` : "primary")),
    h("svg.meter", { "aria-hidden": "true" },
      h("rect.faint", { height: 6, width: width(pool, pool.active + pool.idle + pool.resetting) }),
      h("rect", { height: 6, width: width(pool, pool.active) })),
    h("small", `${pool.active} busy · ${pool.idle} idle · limit ${pool.size}`)));
  const pinItems = Object.entries(pins ?? {}).map(([reason, clients]) =>
    h("li.spread", h("span", reason), badge("warn", `${plural(clients, "client")} pinned`)));
  return card("Pools", "", listOr([...poolItems, ...pinItems], state === "parked" ? "Parked. The next client resumes it." : "No server is open."));
}

function hostsCard({ upstream, breaker, replicas, degraded, compute, settings }) {
  const host = (address, note, status) => h("li.spread", h("div", h("code", address), h("small", note)), status);
  const role = ["primary", settings.wake != null && compute, degraded && "failed its last check"];
  return card("Hosts", replicas.length > 0 && `${healthyReplicas({ replicas })} replicas up`, listOr([
    host(upstream.replace(/^.*?\/\/(.*@)?([^/]*).*$/, "$2"), present(role).join(" · "), badge(breakerTones[breaker.state], `breaker ${breaker.state}`)),
    ...replicas.map((replica) => host(
      replica.address,
      `replica · ${replica.error ?? (replica.lag_seconds == null ? "lag unknown" : `lag ${duration(replica.lag_seconds)}`)}`,
      badge(replicaTones[replica.state] ?? "plain", replica.state))),
  ]));
}

function eventsCard(events) {
  const items = events.toReversed().map(({ time, kind, message }) => h("li.event", { title: kind }, h("small", clock(time)), h("span", message)));
  return card("Recent events", "", listOr(items, "Nothing has happened yet."));
}
