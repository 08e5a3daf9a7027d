// Talks to the service, and asks for a key when it wants one. Paths are relative to ROOT, so a proxy may add a prefix.

import { h } from "./dom.js";

const ROOT = new URL("..", import.meta.url);
const KEY = "gridtoll-key";
const dialog = document.querySelector("#key-dialog");
const forget = document.querySelector("#forget-key");
let asking = null;

forget.hidden = !sessionStorage.getItem(KEY);
forget.addEventListener("click", () => {
  sessionStorage.removeItem(KEY);
  location.reload();
});
dialog.querySelector("form").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem(KEY, dialog.querySelector("input").value.trim());
  event.target.reset();
  dialog.close();
});

/** Whether a key was given. Requests that are refused together share one question. */
function askForKey(hadOne) {
  asking ??= new Promise((resolve) => {
    sessionStorage.removeItem(KEY);
    const problem = dialog.querySelector("#key-problem");
    [problem.hidden, problem.textContent] = [!hadOne, "That key is unknown or revoked."];
    const closed = () => {
      asking = null;
      forget.hidden = !sessionStorage.getItem(KEY);
      resolve(!forget.hidden);
    };
    dialog.addEventListener("close", closed, { once: true });
    dialog.showModal();
  });
  return asking;
}

/** Throws an error that has the problem's `errors` and `status`. */
export async function request(path, { headers = {}, ...init } = {}) {
  const key = sessionStorage.getItem(KEY);
  const sent = key ? { ...headers, Authorization: `Bearer ${key}` } : headers;
  const reply = await fetch(new URL(path, ROOT), { ...init, headers: sent }).catch((error) => {
    throw error.name === "AbortError" ? error : new Error("The service cannot be reached, or a chosen file has changed since it was chosen.");
  });
  if (reply.ok) return reply;
  if (reply.status === 401) {
    const newer = sessionStorage.getItem(KEY);
    if ((newer && newer !== key) || (await askForKey(Boolean(key)))) return request(path, { headers, ...init });
  }
  const problem = await reply.json().catch(() => ({ detail: `The service answered ${reply.status}.` }));
  throw Object.assign(new Error(problem.detail), { errors: problem.errors, status: reply.status });
}

export const json = async (path, init) => (await request(path, init)).json();

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** A plain link could not carry the key. */
export async function download(path) {
  const reply = await request(path);
  save(await reply.blob(), /filename="([^"]+)"/.exec(reply.headers.get("Content-Disposition"))?.[1] ?? "gridtoll");
}
