// Keeping a page up to date.

import { ApiError, request } from "./api.js";
import { patch } from "./dom.js";
import { dateTime } from "./format.js";

/** Show that the figures are stale, or with null that they no longer are. */
export function setConnection(message) {
  patch(document.querySelector("#connection"), message);
}

/**
 * Call `refresh` now and then every few seconds while the tab is visible, until it returns false
 * or `signal` aborts. An outage is shown and tried again; a refusal goes to `onRefused`, and ends it
 * unless the thing may yet come to be. `onRefused` gets null after each success.
 */
export async function watch(signal, seconds, refresh, onRefused) {
  let freshAt = null;
  while (!signal.aborted) {
    const started = performance.now();
    try {
      const goOn = await refresh();
      if (signal.aborted) return;
      freshAt = new Date();
      setConnection(null);
      onRefused(null);
      if (goOn === false) return;
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof ApiError)) throw error;
      const age = freshAt ? ` These figures are from ${dateTime(freshAt)}.` : "";
      setConnection(error.isOutage && `${error.message}${age} Trying again…`);
      if (!error.isOutage) onRefused(error);
      if (!error.isOutage && error.status !== 404) return;
    }
    // A slow server gets a longer rest.
    const rest = Math.min(2 * (performance.now() - started), 10_000);
    await new Promise((resolve) => setTimeout(resolve, Math.max(1000 * seconds, rest)));
    while (document.hidden && !signal.aborted) await visibilityChange();
  }
}

/** Starts to `watch`, and gives a function that starts afresh. `refresh` is given its turn's signal. */
export function rewatch(signal, seconds, refresh, onRefused) {
  const nextTurn = turns(signal);
  function start() {
    const turn = nextTurn();
    watch(turn, seconds, () => refresh(turn), onRefused);
  }
  start();
  return start;
}

/** `watch` one state, calling `show` only when its ETag changes. */
export function watchState(path, signal, show, onRefused) {
  let etag = null;
  async function refresh() {
    const answer = await request(path, { etag, signal });
    if (answer.status === 304) return;
    await show(answer.body);
    etag = answer.headers.get("ETag");
  }
  return watch(signal, 2, refresh, onRefused);
}

function visibilityChange() {
  return new Promise((resolve) => {
    document.addEventListener("visibilitychange", resolve, { once: true });
  });
}

/** A function that gives a new signal, and aborts the one it gave before. All end with `signal`. */
export function turns(signal) {
  let current = null;
  return () => {
    current?.abort();
    current = new AbortController();
    return AbortSignal.any([signal, current.signal]);
  };
}
