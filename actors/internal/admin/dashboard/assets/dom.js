// Building and patching the page. Strings only ever become text nodes.

const svgTags = new Set(["svg", "path", "rect"]);

// h("a.name", {href}, children...) makes an element. Attributes may be left out.
function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = svgTags.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) {
      if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
    }
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child !== false && child != null && child !== "");

// patch gives parent the children wanted, keeping the nodes that it can, so that
// focus, selection and scrolling outlive a refresh.
function patch(parent, wanted) {
  const nodes = present(wanted);
  nodes.forEach((next, i) => {
    const old = parent.childNodes[i];
    if (!old) return parent.append(next);
    if (old.nodeName !== next.nodeName || old.dataset?.key !== next.dataset?.key) return old.replaceWith(next);
    if (old.nodeType === Node.TEXT_NODE) {
      if (old.data !== next.data) old.data = next.data;
      return;
    }
    for (const name of old.getAttributeNames()) {
      if (!next.hasAttribute(name)) old.removeAttribute(name);
    }
    for (const { name, value } of next.attributes) {
      if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    }
    patch(old, [...next.childNodes]);
  });
  while (parent.childNodes.length > nodes.length) parent.lastChild.remove();
}

const $ = (id) => document.getElementById(id);
const badge = (tone, text) => h(`span.badge.${tone}`, text);
const notice = (tone, text) => h(`p.notice.${tone}`, text);
const card = (title, note, ...body) => h("section.card", { "aria-label": title }, h("header", h("h2", title), h("small", note)), body);
const listOr = (items, empty) => (items.length ? h("ul.list", { tabindex: 0 }, items) : h("p.empty", empty));
const figures = (pairs) => h("div.card.figures", Object.entries(pairs).map(([name, value]) => h("div", h("small", name), h("b", value))));

// table takes columns as [title, classes, cell of an item].
function table(columns, items, keyOf) {
  const head = columns.map(([title, classes]) => h(`th${classes}`, { scope: "col" }, title));
  const cells = (item) => columns.map(([title, classes, cell]) => h(`td${classes}`, { "data-label": title }, cell(item)));
  return h("table", h("thead", h("tr", head)), h("tbody", items.map((item) => h("tr", { "data-key": keyOf(item) }, cells(item)))));
}
