// Building the page, and writing figures for people. URLs are visitors' text: they only ever
// become text nodes or attribute values, and the page's policy forbids innerHTML.

export const byId = id => document.getElementById(id);

function furnish(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) {
      node.addEventListener(name.slice(2), value);
    } else if (name === "style") {
      Object.entries(value).forEach(([property, to]) => node.style.setProperty(property, to));
    } else if (value !== null) {
      node.setAttribute(name, value);
    }
  }
  node.append(...children.flat());
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  furnish(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Replaces what `parent` holds, unless that would spoil a selection. The keyboard's focus moves to
// the control that stands in the same place.
export function show(parent, ...children) {
  const selection = getSelection();
  if (!selection.isCollapsed && parent.contains(selection.anchorNode)) {
    return;
  }
  const controls = () => [...parent.querySelectorAll("a, button")];
  const focused = controls().indexOf(document.activeElement);
  parent.replaceChildren(...children.flat());
  controls()[focused]?.focus({preventScroll: true});
}

// Each column has a `title`, a `cell` for a row, and perhaps a `head` of its own.
export function showTable(table, columns, rows, rowAttributes = () => ({})) {
  const heads = columns.map(column => column.head ?? html("th", {}, column.title));
  const line = row =>
    html("tr", rowAttributes(row), columns.map(column => html("td", {}, column.cell(row))));
  show(table, html("thead", {}, html("tr", {}, heads)), html("tbody", {}, rows.map(line)));
}

// Steps of the golden angle keep any two clusters apart in colour.
export const clusterColour = (cluster, classes = "") => ({
  class: `${classes} cluster ${cluster < 0 ? "none" : ""}`,
  style: {"--hue": (185 + cluster * 137.5) % 360},
});

export const swatch = cluster => html("span", clusterColour(cluster, "swatch"));

function inUnits(value, units) {
  const [size, name] = units.findLast(([size]) => value >= size) ?? units[0];
  const scaled = value / size;
  return `${scaled >= 100 ? Math.round(scaled) : Number(scaled.toFixed(scaled < 1 ? 2 : 1))}${name}`;
}

export const count = value => inUnits(value, [[1, ""], [1e3, "k"], [1e6, "M"], [1e9, "G"]]);

export const duration = seconds =>
  inUnits(seconds, [[0.001, " ms"], [1, " s"], [60, " min"], [3600, " h"], [86400, " d"]]);

export const bytes = value =>
  inUnits(value, [[1, " B"], [2 ** 10, " KB"], [2 ** 20, " MB"], [2 ** 30, " GB"],
                  [2 ** 40, " TB"]]);

export function share(part, whole = 1) {
  const percent = 100 * part / whole;
  return whole ? `${Number(percent < 1 ? percent.toPrecision(2) : percent.toFixed(1))}%` : "–";
}

export const ago = (time, now) => (time ? `${duration(Math.max(0, now - time))} ago` : "never");
