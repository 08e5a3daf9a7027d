// A run or a study: its progress, and then its report or its errors.

import { json } from "./api.js";
import { action, counted, h, heading, problemList, words } from "./dom.js";
import { showReport } from "./report.js";

const UNFINISHED = ["queued", "running"];
const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [100, 1500];

async function follow({ show, signal }, path, job, kicker) {
  const [bar, status, outlet] = [h("progress", { "aria-label": "Progress" }), h("p", { role: "status" }), h("div")];
  const cancel = action("Cancel", { busy: "Cancelling…", failed: "It was not cancelled", outlet }, () => json(`${path}/cancel`, { method: "POST" }));
  const lead = "You may leave this page. The work goes on, and this address leads back to it.";
  show(heading(kicker, "Working", lead), bar, status, outlet, h("div", { class: "actions" }, cancel));
  for (let pause = FIRST_PAUSE_MS; UNFINISHED.includes(job.status); pause = Math.min(pause * 1.3, LONGEST_PAUSE_MS)) {
    if (job.progress) bar.value = job.progress;
    const solved = `${job.periods_done.toLocaleString("en")} of ${counted(job.periods, "period")} solved.`;
    status.textContent = job.status === "queued" ? "Waiting for a worker." : solved;
    await new Promise((resolve) => setTimeout(resolve, pause));
    job = await json(path, { signal }).catch((problem) => {
      // The work outlives a restart of the service, so the page does too.
      if (signal.aborted || (problem.status < 500 && problem.status !== 429)) throw problem;
      return job;
    });
  }
  return job;
}

export async function jobPage(page, collection, id) {
  const path = `v1/${collection}/${id}`;
  let job = await json(path, { signal: page.signal });
  const kicker = job.kind ? `${words(job.kind)} study` : `Run · ${words(job.method.name)}`;
  if (UNFINISHED.includes(job.status)) job = await follow(page, path, job, kicker);
  if (job.status === "succeeded") return showReport(page, collection, job);
  page.show(
    heading(kicker, words(job.status), "Nothing was charged."),
    job.error ? problemList("What went wrong", job.error) : null,
    h("div", { class: "actions" }, h("a", { class: "button", href: `#/${collection}/${id}/again` }, "Change and run again")),
  );
}
