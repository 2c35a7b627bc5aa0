// State, polling and input. The token lives in this tab's session storage and is
// sent as a header, so no cookie exists for another site to ride on.

const shortestPoll = 1000;
const requestTimeout = 15_000;
const listedQueries = 50;

const state = {
  overview: null,
  selected: null, // a project's ID, or null for all
  showsNodes: false,
  nodes: [],
  project: null,
  queries: [],
  events: [],
  missing: null, // why the selected project cannot be shown
  offline: false,
  pointer: null,
  allQueries: false,
  busy: new Set(), // the actions and shapes that await a reply
};
let pollNumber = 0;
let pollTimer, toastTimer;

async function call(method, path, body) {
  const response = await fetch(path, {
    method,
    headers: { Authorization: `Bearer ${sessionStorage.token}` },
    body: body && JSON.stringify(body),
    signal: method === "GET" ? AbortSignal.timeout(requestTimeout) : null,
  });
  const reply = response.status === 204 ? null : await response.json();
  if (!response.ok) throw Object.assign(new Error(reply.detail), { status: response.status });
  return reply;
}

const projectPath = (id) => `v1/projects/${encodeURIComponent(id)}`;

async function readProject(id) {
  if (!id) return {};
  const path = projectPath(id);
  const listOrEmpty = (name) => call("GET", `${path}/${name}`).catch(() => []); // a stuck project still shows its state
  try {
    const [project, queries, events] = await Promise.all([call("GET", path), listOrEmpty(`queries?limit=${listedQueries}`), listOrEmpty("events")]);
    return { project, queries, events, missing: null };
  } catch (error) {
    if (error.status !== 404) throw error;
    return { project: null, missing: error.message };
  }
}

// poll reads everything and plans the next poll. Only the newest call counts.
async function poll() {
  clearTimeout(pollTimer);
  const number = ++pollNumber;
  if (!sessionStorage.token) return render();
  const began = Date.now();
  try {
    const match = encodeURIComponent($("search").value.trim());
    const [overview, nodes, detail] = await Promise.all([call("GET", `v1/overview?match=${match}`), call("GET", "v1/nodes"), readProject(state.selected)]);
    if (number !== pollNumber) return;
    Object.assign(state, detail, { overview, nodes, offline: false });
    remember(overview, detail.project, began);
  } catch (error) {
    if (number !== pollNumber) return;
    if (error.status === 401 || error.status === 429) return signOut(error.status === 401 ? "That token was refused." : error.message);
    state.offline = true;
  }
  render();
  // Each poll questions every project, so a node with thousands gets a millisecond of rest for each.
  const pause = Math.max(shortestPoll, state.overview?.node.projects ?? 0);
  if (!document.hidden) pollTimer = setTimeout(poll, pause);
}

function remember({ totals, projects }, selected, time) {
  if (time - (histories.get(everything)?.last.time ?? 0) < shortestPoll / 2) return; // too short to give a rate
  const current = new Map(present([projects, selected]).map((project) => [project.id, project])).set(everything, totals);
  forgetAllBut(current);
  for (const [key, figures] of current) {
    if (figures.state !== "unresponsive") record(key, figures, time);
  }
}

function render() {
  const signedIn = Boolean(sessionStorage.token);
  $("sign-in").hidden = signedIn;
  $("sign-out").hidden = !signedIn;
  $("app").hidden = !signedIn || !state.overview;
  document.title = state.selected ? `${state.selected} · pgbeamd` : "pgbeamd";
  $("main").classList.toggle("stale", state.offline);
  patch($("node"), nodeSummary(state));
  patch($("projects"), state.overview ? navigation(state) : []);
  const page = state.selected ? projectPage : state.showsNodes ? nodesPage : overviewPage;
  patch($("main"), state.overview ? [nodeNotices(state.overview), page(state)] : []);
}

function signOut(reason = "") {
  sessionStorage.removeItem("token");
  Object.assign(state, { overview: null, project: null, offline: false });
  $("refusal").textContent = reason;
  poll();
  $("token").focus();
}

function toast(tone, text) {
  Object.assign($("toast"), { className: `toast ${tone}`, textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), tone === "bad" ? 10_000 : 3000);
}

// change sends one request, unless the same is under way, and says how it went.
async function change(key, success, method, path, body) {
  if (state.busy.has(key)) return;
  state.busy.add(key);
  render();
  await call(method, path, body).then(() => toast("good", success), (error) => toast("bad", error.message));
  await poll();
  state.busy.delete(key);
  render();
}

const outcomes = {
  pause: "Paused.",
  resume: "Resumed.",
  reconnect: "Servers are replaced as they come free.",
  wake: "The database is running.",
  sleep: "The database is asleep.",
  pin: "The database is kept awake.",
  unpin: "The database may sleep again.",
};

// commands are what an element's data-do may name. They are given its data-value.
const commands = {
  act(action) {
    const path = projectPath(state.selected);
    if (action === "purge") return change(action, "The cache is purged.", "DELETE", `${path}/cache`);
    if (action === "pause" && !confirm(`Pause ${state.selected}? Its clients will wait until you resume it.`)) return;
    change(action, outcomes[action], "POST", `${path}/${action}`);
  },
  toggleRule(shape) {
    const { method, body, enabled } = ruleChange(state.queries.find((query) => query.shape === shape), state.project);
    change(shape, enabled ? "This query is now cached." : "This query is no longer cached.", method, `${projectPath(state.selected)}/cache-rules/${shape}`, body);
  },
  reload: () => change("reload", "The settings are reloaded.", "POST", "v1/reload"),
  moreQueries() {
    state.allQueries = !state.allQueries;
    render();
  },
  theme() {
    const current = localStorage.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
    localStorage.theme = document.documentElement.dataset.theme = current === "dark" ? "light" : "dark";
  },
  signOut: () => signOut(),
};

// route reads #/projects/ID, #/nodes, or #token=TOKEN, which it takes out of the address at once.
function route() {
  const [, token] = location.hash.match(/^#token=(.+)$/) ?? [];
  if (token) {
    sessionStorage.token = token;
    history.replaceState(null, "", "#/");
  }
  const [, id] = location.hash.match(/^#\/projects\/([\w-]+)$/) ?? [];
  Object.assign(state, { selected: id ?? null, showsNodes: location.hash === "#/nodes", project: null, missing: null, allQueries: false });
  render();
  poll();
}

function point(event) {
  const box = event.type === "pointermove" && event.target.closest(".plot")?.getBoundingClientRect();
  const pointer = box ? (event.clientX - box.left) / box.width : null;
  if (pointer === state.pointer) return;
  state.pointer = pointer;
  render();
}

document.addEventListener("click", ({ target }) => {
  const { do: command, value } = target.closest("[data-do]")?.dataset ?? {};
  commands[command]?.(value);
});
$("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = $("token").value.trim();
  $("token").value = "";
  if (!/^[!-~]+$/.test(token)) return signOut("A token has no spaces or accents.");
  sessionStorage.token = token;
  poll();
});
$("search").addEventListener("input", () => {
  clearTimeout(pollTimer);
  pollTimer = setTimeout(poll, 150);
});
$("main").addEventListener("pointermove", point);
$("main").addEventListener("pointerleave", point);
document.addEventListener("visibilitychange", () => document.hidden || poll());
addEventListener("hashchange", route);

if (localStorage.theme) document.documentElement.dataset.theme = localStorage.theme;
route();
