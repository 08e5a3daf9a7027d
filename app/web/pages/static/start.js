// The first page: a file, or an example.

import { download, json } from "./api.js";
import { contract } from "./contract.js";
import { action, h, heading, words } from "./dom.js";
import { uploadForm } from "./upload.js";

const FORMATS =
  "MATPOWER, pandapower, PSS/E RAW, UCTE-DEF, CGMES, XIIDM, an InfraFair workbook, " +
  "or Gridtoll’s own workbook, zip or JSON. Costs, owners and series can be added in the next step.";

function card(example) {
  const title = example.study ? `${words(example.study)} study` : words(example.method);
  const content = [h("strong", {}, title), h("span", {}, example.network_name ?? example.name), h("span", { class: "note" }, example.about)];
  return h("li", {}, h("a", { href: `#/examples/${encodeURIComponent(example.name)}` }, content));
}

/** One example of each method or study, with the others folded away. */
function gallery(title, examples) {
  const sortOf = (example) => example.study ?? example.method;
  const firsts = examples.filter((example) => example === examples.findLast((other) => sortOf(other) === sortOf(example)));
  const others = examples.filter((example) => !firsts.includes(example));
  const cards = (some) => h("ul", { class: "cards" }, some.map(card));
  return [h("h2", {}, title), cards(firsts), others.length ? h("details", {}, h("summary", {}, `${others.length} more`), cards(others)) : null];
}

export async function startPage({ show, signal }) {
  const [api, { rows }] = await Promise.all([contract(), json("v1/examples", { signal })]);
  const form = uploadForm(api, { route: "/v1/networks", label: "Drop a network file here, or choose one", note: FORMATS, button: "Import", withControl: true });
  const outlet = h("div");
  const template = (format, label) =>
    action(label, { busy: "Preparing…", failed: "No template came", outlet }, () => download(`v1/templates/network?format=${format}`));
  form.querySelector(".actions").append(template("xlsx", "Template workbook"), template("zip", "Template CSV files"));
  const ordered = (names, nameOf) => names.flatMap((name) => rows.filter((example) => nameOf(example) === name));
  show(
    heading("", "Settle transmission charges", "Bring a network, choose a method, and read who pays whom and why."),
    form,
    outlet,
    gallery("Or start from an example run", ordered(api.methods, (example) => !example.study && example.method)),
    gallery("Or from an example study", ordered([...api.studies.keys()], (example) => example.study)),
  );
}
