// The object table, and the one object that is chosen.
import {chart} from "./chart.js";
import {ago, byId, bytes, count, duration, html, share, show, showTable, swatch} from "./dom.js";

export function showObjects({objects, matches}, {order, chosen}, actions) {
  const sortable = (title, field, format) => ({
    cell: row => format(row[field], row),
    head: html("th",
      {"aria-sort": order === field ? "descending" : order === `-${field}` ? "ascending" : null},
      html("button", {onclick: () => actions.sort(order === field ? `-${field}` : field)}, title)),
  });
  const ttr = (seconds, row) =>
    (row.reason && !row.holders
      ? html("span", {class: "quiet", title: "why it is not cached"}, row.reason)
      : duration(seconds));

  byId("matches").textContent =
    objects.length < matches ? `${objects.length} of ${count(matches)}` : `${matches}`;
  showTable(byId("objects"), [
    {title: "URL", cell: row => [swatch(row.cluster),
      html("a", {href: `#${encodeURIComponent(row.key)}`, title: row.key}, row.key)]},
    sortable("TTR", "ttr", ttr),
    sortable("Per second", "requests_per_s", count),
    sortable("Requests", "requests", count),
    sortable("Fills", "origin_requests", count),
    sortable("Changes", "changes", count),
    sortable("Size", "size", bytes),
  ], objects, row => ({class: row.key === chosen ? "chosen" : null}));
}

function historyChart({history, ttr, now}, width) {
  const from = Math.min(history[0]?.at ?? now, now - 10);
  const points = [...history.map(entry => [entry.at, entry.ttr]), [now, ttr]];
  return chart({
    width, height: 130, from, to: now, format: duration, label: "Its TTR and its changes over time",
    unit: seconds => [86400, 3600, 60].find(size => seconds >= size) ?? 1,
    lines: [{name: "TTR", colour: "water", stepped: true, points}],
    marks: {name: "change", colour: "origin",
      times: history.filter(entry => entry.changed).map(entry => entry.at)},
  });
}

function facts(object) {
  const {rule, now, holder_names: names} = object;
  const others = object.holders > names.length ? ` and ${object.holders - names.length} more` : "";
  return html("dl", {}, [
    ["Rule", `${rule.match === "*" ? "" : `${rule.match}: `}${duration(rule.min)} to ${duration(rule.max)}`],
    ["Confirmed", ago(object.validated_at, now)],
    ["Changed", object.changed_at ? ago(object.changed_at, now) : "not yet"],
    ["Hit ratio", share(object.hits, object.requests)],
    ["Held by", (names.join(", ") || "no edge") + others],
    ["Refreshed ahead by", object.refresher || "no edge"],
  ].map(([title, value]) => html("div", {}, html("dt", {}, title), html("dd", {}, value))));
}

function plan({plan: keepers, plan_explanation: explanation}) {
  const verdict = keepers.length ? `Planned for ${keepers.join(", ")}. ` : "";
  return explanation
    ? html("p", {id: "plan"}, verdict, html("span", {class: "quiet"}, explanation)) : [];
}

// Without an object it shows `excuse`.
export function showObject(object, excuse) {
  const card = byId("object");
  if (!object) {
    show(card, html("h2", {}, "Object"), html("p", {class: "quiet"}, excuse));
    return;
  }
  show(card, html("h2", {}, object.key), html("p", {}, object.explanation),
    historyChart(object, card.firstElementChild?.clientWidth ?? card.clientWidth - 32),
    facts(object), plan(object));
}
