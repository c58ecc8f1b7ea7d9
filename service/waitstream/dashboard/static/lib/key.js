// The API key: where it is kept, and the dialog that asks for it.

const ITEM = "waitstream.key";
const dialog = document.querySelector("#key-dialog");
const forget = document.querySelector("#forget-key");
let key = stored();
let asking = null;

forget.hidden = !key;
forget.onclick = () => {
  keep(null);
  location.reload();
};

export function currentKey() {
  return key;
}

/** Resolves to whether a key was given. Requests that are refused together share one dialog. */
export function askForKey(refusal = "") {
  asking ??= new Promise((resolve) => {
    const form = dialog.querySelector("form");
    form.elements.key.value = dialog.returnValue = "";
    dialog.querySelector("#key-refusal").textContent = refusal.replaceAll("`", "");
    dialog.onclose = () => {
      const given = dialog.returnValue === "use";
      if (given) keep(form.elements.key.value.trim(), form.elements.remember.checked);
      asking = null;
      resolve(given);
    };
    dialog.showModal();
  });
  return asking;
}

function stored() {
  try {
    return sessionStorage.getItem(ITEM) ?? localStorage.getItem(ITEM);
  } catch {
    return null; // The browser forbids storage.
  }
}

function keep(given, remember = false) {
  key = given;
  forget.hidden = !key;
  try {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(ITEM);
    if (key) (remember ? localStorage : sessionStorage).setItem(ITEM, key);
  } catch {
    // Without storage the key lasts until the page is loaded again.
  }
}
