// What the browser remembers. Where it forbids storage, nothing outlasts the page.

/** `area` is "localStorage" or "sessionStorage". Null where nothing is stored. */
export function stored(area, name) {
  try {
    return window[area].getItem(`waitstream.${name}`);
  } catch {
    return null;
  }
}

/** Null removes it. */
export function store(area, name, text) {
  try {
    if (text == null) window[area].removeItem(`waitstream.${name}`);
    else window[area].setItem(`waitstream.${name}`, text);
  } catch {
    // It is only a convenience.
  }
}
