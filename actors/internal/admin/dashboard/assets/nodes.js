// The page that shows this node and its peers.

const nodeTones = { up: "good", retiring: "warn", draining: "warn", down: "bad" };
const isDown = (node) => node.state === "down";
const ofLink = (cell) => (node) => (node.link && !isDown(node) ? cell(node.link) : none);

function bytes(n) {
  const [size, unit] = [[1e12, "TB"], [1e9, "GB"], [1e6, "MB"], [1e3, "kB"]].find(([size]) => n >= size) ?? [1, "B"];
  return `${threeDigits.format(n / size)} ${unit}`;
}

const nodeColumns = [
  ["Node", "", (n) => [h("b", n.name || n.address), h("small", present([!n.link && "this node", n.name && n.address]).join(" · "))]],
  ["Region", "", (n) => n.region || none],
  ["State", "", (n) => badge(nodeTones[n.state], n.state)],
  ["Version", "", (n) => n.version || none],
  ["Round trip", ".number", ofLink((link) => duration(link.round_trip_seconds || null))],
  ["Streams", ".number", ofLink((link) => count(link.streams))],
  ["Sent", ".number", ofLink((link) => bytes(link.bytes_sent))],
  ["Received", ".number", ofLink((link) => bytes(link.bytes_received))],
];

// nodesLink is the entry in the navigation, which a lone node does without.
function nodesLink({ nodes, showsNodes }) {
  const down = nodes.filter(isDown).length;
  return nodes.length > 1 && h("a", { href: "#/nodes", "data-key": "#/nodes", "aria-current": showsNodes && "page" },
    h("span.name", "Nodes"), h("small", down ? `${count(down)} down` : count(nodes.length)));
}

function nodesPage({ nodes }) {
  const down = nodes.filter(isDown);
  const regions = new Set(present(nodes.map((n) => n.region))).size;
  return [
    h("div.heading",
      h("div", h("div.row", h("h1", "Nodes"), down.length > 0 && badge("bad", `${count(down.length)} down`)),
        h("code", `as ${nodes[0].name} sees them`))),
    down.map((n) => notice("warn", `${n.name || n.address} is down: ${n.link.error}`)),
    card("Nodes", regions > 0 && `in ${plural(regions, "region")}`, table(nodeColumns, nodes, (n) => `${n.name} ${n.address} ${n.state}`)),
  ];
}
