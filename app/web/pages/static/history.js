// Earlier runs, studies and networks. The filters are part of the address.

import { json } from "./api.js";
import { contract } from "./contract.js";
import { action, field, h, heading, money, select, withQuery, words } from "./dom.js";

const STATUSES = ["queued", "running", "succeeded", "failed", "cancelled"];
const ROWS_A_PAGE = 50;
const MOST_NAMES = 1000;

const made = (row) => new Date(row.created_at).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
const status = (job) => words(job.status) + (job.status === "running" ? `, ${Math.floor(100 * job.progress)}%` : "");
const count = (number) => number.toLocaleString("en");
const worded = (names) => names.map((name) => [name, words(name)]);

/** A column is its heading, its text in a row, and whether it is a figure. */
function columnsOf(collection, networkName) {
  const job = [["Network", (row) => networkName(row.network_id)], ["Made", made]];
  const ending = [["Status", status], ["Periods", (row) => count(row.periods), true]];
  if (collection === "studies") return [...job, ["Study", (row) => words(row.kind)], ...ending];
  if (collection === "runs") {
    return [
      ...job,
      ["Method", (row) => words(row.method.name)],
      ["Mode", (row) => words(row.mode)],
      ...ending,
      ["Total", (row) => (row.total === null ? "" : money(row.total, row.currency)), true],
    ];
  }
  const counts = ["areas", "buses", "branches"].map((name) => [words(name), (row) => count(row.counts[name]), true]);
  return [["Network", (row) => row.name ?? "Unnamed network"], ["Stored", made], ["Format", (row) => row.format], ...counts];
}

/** The start of a local day, so that the filter agrees with the times shown. */
function dayStart(day, daysLater = 0) {
  const moment = new Date(`${day}T00:00`);
  moment.setDate(moment.getDate() + daysLater);
  return moment.toJSON();
}

function filterForm(api, collection, query, networks) {
  const choice = (name, label, choices) => {
    const unlisted = query[name] && !choices.some(([value]) => value === query[name]) ? [[query[name], query[name]]] : [];
    return field(label, select([["", "Any"], ...choices, ...unlisted], query[name], { name }));
  };
  const day = (name, label) => field(label, h("input", { type: "date", name, value: query[name] }));
  const filters = [
    choice("network_id", "Network", networks.map((network) => [network.id, `${network.name ?? "Unnamed network"}, ${made(network)}`])),
    choice("status", "Status", worded(STATUSES)),
    collection === "studies"
      ? choice("kind", "Study", worded([...api.studies.keys()]))
      : [choice("method", "Method", worded(api.methods)), choice("mode", "Mode", worded(api.modes)), day("from", "Made from"), day("to", "Made until")],
  ];
  const apply = (event) => {
    event.preventDefault();
    location.hash = withQuery(`#/${collection}`, Object.fromEntries(new FormData(event.target)));
  };
  return h("form", { onsubmit: apply }, h("div", { class: "fields filters" }, filters), h("div", { class: "actions" }, h("button", {}, "Filter")));
}

export async function historyPage({ show, signal, query }, collection) {
  const { from, to, ...filters } = query;
  // What a study made for its own use is reached from the study's report.
  const internal = collection === "studies" ? undefined : "false";
  const wanted = { ...filters, internal, created_from: from && dayStart(from), created_before: to && dayStart(to, 1), limit: ROWS_A_PAGE };
  const load = (cursor) => json(withQuery(`v1/${collection}`, { ...wanted, cursor }), { signal });
  const isJobs = collection !== "networks";
  const [api, first, networks] = await Promise.all([contract(), load(), isJobs ? json(`v1/networks?internal=false&limit=${MOST_NAMES}`, { signal }) : { rows: [] }]);
  const names = new Map(networks.rows.map((network) => [network.id, network.name ?? "Unnamed network"]));
  const [[, title], ...columns] = columnsOf(collection, (id) => names.get(id) ?? id);

  const [body, outlet] = [h("tbody"), h("div")];
  let next;
  const more = action("Show more", { busy: "Loading…", failed: "No more could be read", outlet }, async () => add(await load(next)));
  function add(page) {
    for (const row of page.rows) {
      const cells = columns.map(([, text, isFigure]) => h("td", { class: isFigure ? "n" : null }, text(row)));
      body.append(h("tr", {}, h("th", { scope: "row" }, h("a", { href: `#/${collection}/${row.id}` }, title(row))), cells));
    }
    next = page.next;
    more.hidden = !next;
  }
  add(first);
  const headings = [["Network"], ...columns].map(([text, , isFigure]) => h("th", { scope: "col", class: isFigure ? "n" : null }, text));
  const table = h("div", { class: "scroll" }, h("table", {}, h("thead", {}, h("tr", {}, headings)), body));
  const none = h("p", {}, Object.keys(query).length ? "Nothing matches these filters." : ["There are none yet. ", h("a", { href: "#/" }, "Start one"), "."]);
  show(
    heading("", words(collection), "Newest first."),
    isJobs ? filterForm(api, collection, query, networks.rows) : null,
    h("figure", {}, first.rows.length ? table : none),
    outlet,
    h("div", { class: "actions" }, more),
  );
}
