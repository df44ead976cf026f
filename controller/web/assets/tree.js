// The URL tree: each branch is as wide as its share of the objects, and has the colour of the
// cluster that most of them are in.
import {byId, clusterColour, count, html, show} from "./dom.js";

const WIDTH_MIN_PX = 3;
const LABEL_MIN_PX = 32;

function branches(parent, prefix, widthPx, actions) {
  const draw = child => {
    const key = prefix + child.name;
    const part = child.objects / parent.objects;
    return html("div", {class: "branch", style: {width: `${100 * part}%`}},
      html("button", {
        ...clusterColour(child.cluster),
        title: `${key}: ${count(child.objects)}`,
        onclick: () => (child.name.endsWith("/") ? actions.enter(key) : actions.choose(key)),
      }, widthPx * part < LABEL_MIN_PX ? "" : child.name),
      branches(child, key, widthPx * part, actions));
  };
  const visible = parent.children
    .filter(child => widthPx * child.objects / parent.objects >= WIDTH_MIN_PX)
    .sort((a, b) => a.name.localeCompare(b.name, "en", {numeric: true}));
  return html("div", {class: "branches"}, visible.map(draw));
}

function crumbs(prefix, actions) {
  const steps = prefix.match(/[^/]*\//g) ?? [];
  const crumb = (name, index) =>
    html("button", {onclick: () => actions.enter(steps.slice(0, index).join(""))}, name);
  return steps.length ? ["all ›\u00a0", ...steps].map(crumb) : [];
}

export function showTree(tree, prefix, actions) {
  show(byId("crumbs"), crumbs(prefix, actions));
  show(byId("tree"), tree.objects
    ? branches(tree, prefix, byId("tree").clientWidth, actions)
    : html("p", {class: "quiet"}, "Nothing has been requested here yet."));
}
