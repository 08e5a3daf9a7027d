// A form that sends a file, and goes on to the network that the service makes of it.

import { json } from "./api.js";
import { action, field, h, withQuery } from "./dom.js";
import { objectEditor } from "./form.js";

export function uploadForm(api, { route, networkId = "", label, note, button, withControl = false }) {
  const [file, control] = [h("input", { type: "file" }), h("input", { type: "file" })];
  const zone = h("div", { class: "drop" }, field(label, file, note));
  zone.addEventListener("dragover", () => zone.classList.add("over"));
  zone.addEventListener("dragleave", () => zone.classList.remove("over"));
  zone.addEventListener("drop", (event) => {
    zone.classList.remove("over");
    const dropped = event.dataTransfer.files;
    if (dropped.length !== 1) return outlet.replaceChildren(h("p", { class: "caution", role: "alert" }, "Drop one file at a time."));
    file.files = dropped;
    send.focus();
  });

  const schema = api.uploadOptions(route);
  const upFront = withControl ? ["name", "currency"] : [];
  const naming = objectEditor(api, schema, {}, upFront);
  const options = objectEditor(api, schema, {}, Object.keys(schema.properties).filter((name) => !upFront.includes(name)));
  const reading = h("details", {}, h("summary", {}, "How to read the file"), options.element);
  const outlet = h("div");
  const send = action(button, { busy: "Reading…", failed: "The file was not taken", outlet, primary: true }, async () => {
    if (!file.files.length) throw new Error("Choose a file first.");
    const body = new FormData();
    body.append("file", file.files[0]);
    if (control.files.length) body.append("control", control.files[0]);
    try {
      const path = route.slice(1).replace("{network_id}", networkId);
      const network = await json(withQuery(path, { ...naming.read(), ...options.read() }), { method: "POST", body });
      if (send.isConnected) location.hash = `#/networks/${network.id}`;
    } catch (problem) {
      const said = (problem.errors ?? []).map((fault) => fault.message).join(" ");
      reading.open ||= Object.keys(schema.properties).some((name) => new RegExp(`\\b${name}\\b`).test(said));
      throw problem;
    }
  });
  const controlField = field("Control workbook", control, "It sets the method and its options, as it does in InfraFair.");
  const infraFair = h("details", {}, h("summary", {}, "Add InfraFair’s control workbook"), h("div", { class: "fields" }, controlField));
  return h("form", {}, zone, withControl ? [naming.element, infraFair] : null, reading, outlet, h("div", { class: "actions" }, send));
}
