// The API key: where it is kept, what it may do, and the dialog that asks for it.

import { store, stored } from "./storage.js";

const SCOPES = ["read", "write", "admin"];
const dialog = document.querySelector("#key-dialog");
const form = dialog.querySelector("form");
const forget = document.querySelector("#forget-key");
let key = stored("sessionStorage", "key") ?? stored("localStorage", "key");
let asking = null;

forget.hidden = !key;
forget.onclick = () => {
  keep(null);
  location.reload();
};
dialog.querySelector("#key-cancel").onclick = () => dialog.close();

export function currentKey() {
  return key;
}

export function allows(scope, needed) {
  return SCOPES.indexOf(scope) >= SCOPES.indexOf(needed);
}

/**
 * Resolves to whether a key with the scope `needed` was given. Only such a key replaces the one in
 * use. Requests that are refused together share one dialog.
 */
export function askForKey(needed = "read", refusal = "") {
  asking ??= new Promise((resolve) => {
    const refuse = (text) => (dialog.querySelector("#key-refusal").textContent = text);
    form.elements.key.value = dialog.returnValue = "";
    dialog.querySelector("#key-scope").textContent = needed;
    refuse(refusal);
    form.oninput = () => refuse("");
    form.onsubmit = async (event) => {
      event.preventDefault();
      const given = form.elements.key.value.trim().split(/\s+/).at(-1); // It may follow "Bearer".
      const fault = await faultOf(given, needed);
      if (fault || !dialog.open) return refuse(fault);
      keep(given, form.elements.remember.checked);
      dialog.close("use");
    };
    dialog.onclose = () => {
      asking = null;
      resolve(dialog.returnValue === "use");
    };
    dialog.showModal();
  });
  return asking;
}

async function faultOf(given, needed) {
  try {
    const headers = { Authorization: `Bearer ${given}` };
    const answer = await fetch("v1/access", { headers, cache: "no-store" });
    const { scope, detail } = await answer.json();
    if (answer.status === 401) return "That key is unknown or was revoked.";
    if (!answer.ok) return detail;
    return allows(scope, needed) ? "" : `That key has the scope ${scope}, which is not enough.`;
  } catch {
    return "The server cannot be reached, so the key was not checked.";
  }
}

function keep(given, remember = false) {
  key = given;
  forget.hidden = !key;
  store("sessionStorage", "key", remember ? null : key);
  store("localStorage", "key", remember ? key : null);
  dispatchEvent(new Event("keychange"));
}
