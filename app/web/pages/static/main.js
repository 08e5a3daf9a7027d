// Shows the page that the address names.

import { h, heading, present, problemList } from "./dom.js";
import { historyPage } from "./history.js";
import { jobPage } from "./job.js";
import { billPage } from "./report.js";
import { againPage, examplePage, networkPage } from "./setup.js";
import { startPage } from "./start.js";

// An id goes into the path of a request, so only the characters of an id match.
const ROUTES = [
  [/^\/?$/, startPage],
  [/^\/(runs|studies|networks)$/, historyPage],
  [/^\/examples\/([\w-]+)$/, examplePage],
  [/^\/networks\/([\w-]+)$/, networkPage],
  [/^\/(runs|studies)\/([\w-]+)$/, jobPage],
  [/^\/(runs|studies)\/([\w-]+)\/again$/, againPage],
  [/^\/runs\/([\w-]+)\/bill$/, billPage],
];
const main = document.querySelector("main");
let leaving = new AbortController();

async function route() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const [, path, search] = /^#?([^?]*)(.*)$/s.exec(location.hash);
  function show(...content) {
    if (signal.aborted) return;
    main.replaceChildren(...present(content));
    document.title = present([main.querySelector("h1")?.textContent, "Gridtoll"]).join(" · ");
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
  for (const link of document.querySelectorAll("nav a:not(.brand)")) {
    link.ariaCurrent = link.hash === `#/${path.split("/")[1] ?? ""}` ? "page" : null;
  }
  show(h("p", { class: "lead", role: "status" }, "Loading…"));
  try {
    const [pattern, page] = ROUTES.find(([candidate]) => candidate.test(path)) ?? [];
    if (!page) throw new Error("There is no page at this address.");
    await page({ show, signal, query: Object.fromEntries(new URLSearchParams(search)) }, ...pattern.exec(path).slice(1));
  } catch (problem) {
    const retry = h("button", { type: "button", onclick: route }, "Try again");
    show(heading("", "This page cannot be shown"), problemList("What went wrong", problem), h("div", { class: "actions" }, retry));
  }
}

// Otherwise the browser leaves the page to open a file that is dropped on it.
for (const name of ["dragover", "drop"]) {
  addEventListener(name, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}
addEventListener("hashchange", route);
route();
