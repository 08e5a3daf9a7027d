// Builds elements. Text only ever becomes a text node, so a user's text cannot become markup.

export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

export const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

let lastId = 0;

export function field(label, control, note = "") {
  control.id = `field-${++lastId}`;
  const help = h("span", { class: "note", id: `${control.id}-note` }, note);
  control.setAttribute("aria-describedby", help.id);
  return h("div", { class: "field" }, h("label", { for: control.id }, label), control, help);
}

/** `choices` are pairs of a value and its text. */
export function select(choices, chosen = "", attributes = {}) {
  const options = choices.map(([value, text]) => h("option", { value: String(value), selected: String(value) === String(chosen) }, text));
  return h("select", attributes, options);
}

export function heading(kicker, title, lead) {
  return h("header", {}, kicker ? h("p", { class: "kicker" }, kicker) : null, h("h1", {}, title), lead ? h("p", { class: "lead" }, lead) : null);
}

const SPELLINGS = new Map(["MW", "MWh", "kV", "AC", "DC", "OPF", "FTR"].map((word) => [word.toLowerCase(), word]));

/** One of the product's own names, never a user's: peak_mw as "Peak MW". */
export function words(name) {
  const text = name.split("_").map((word) => SPELLINGS.get(word) ?? word).join(" ").replace("MW mile", "MW-mile");
  return text[0].toUpperCase() + text.slice(1);
}

export const counted = (count, noun, plural = `${noun}s`) => `${count.toLocaleString("en")} ${count === 1 ? noun : plural}`;

/** A decimal string, grouped. It never passes through a float. */
export function money(amount, currency) {
  const [whole, ...fraction] = amount.split(".");
  return `${[whole.replace(/\B(?=(\d{3})+$)/g, ","), ...fraction].join(".").replace("-", "−")} ${currency}`;
}

export function withQuery(path, values) {
  const query = String(new URLSearchParams(Object.entries(values).filter(([, value]) => value != null && value !== "")));
  return query ? `${path}?${query}` : path;
}

export function warningList(warnings) {
  if (!warnings.length) return null;
  const items = warnings.map((warning) => h("li", {}, warning.message));
  return h("div", { class: "caution warnings" }, h("strong", {}, counted(warnings.length, "warning")), h("ul", {}, items));
}

const MOST_FAULTS = 500;

/** Every fault of a problem, each with its place in the file. */
export function problemList(title, problem) {
  const faults = problem.errors?.length ? problem.errors : [{ message: problem.message ?? problem.detail }];
  const items = faults.slice(0, MOST_FAULTS).map((fault) => {
    const place = ["sheet", "cell", "line"].filter((part) => fault[part] != null).map((part) => `${part} ${fault[part]}`);
    const isSaid = ["sheet", "cell", "line"].every((part) => fault[part] == null || fault.message.split(":")[0].includes(fault[part]));
    return h("li", {}, fault.message, isSaid ? null : h("span", { class: "note" }, ` (${place.join(", ")})`));
  });
  if (faults.length > MOST_FAULTS) items.push(h("li", {}, `and ${counted(faults.length - MOST_FAULTS, "more fault")}`));
  return h("div", { class: "problem", role: "alert", tabindex: -1 }, h("strong", {}, title), h("ul", {}, items));
}

/** A button that does its work once at a time, and shows in `outlet` what went wrong. */
export function action(label, { busy, failed, outlet, primary = false }, work) {
  const button = h("button", { type: primary ? "submit" : "button", class: primary ? "primary" : null }, label);
  button.addEventListener("click", async (event) => {
    event.preventDefault();
    if (button.ariaDisabled === "true") return;
    [button.ariaDisabled, button.textContent] = ["true", busy];
    outlet.replaceChildren();
    try {
      await work();
    } catch (problem) {
      outlet.replaceChildren(problemList(failed, problem));
      outlet.firstChild.focus();
    } finally {
      [button.ariaDisabled, button.textContent] = ["false", label];
    }
  });
  return button;
}
