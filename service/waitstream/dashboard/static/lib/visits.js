// What Back and Forward return to: a page's place on the screen, and whatever it chose to keep.

const MOST_VISITS = 30;
const PATIENCE_MS = 5000;
const visits = new Map();
let current = null;

history.scrollRestoration = "manual";
addEventListener("scroll", () => current && (current.scroll = scrollY), { passive: true });

/**
 * Start or resume the visit of this entry in the history. The answer is `keep(make)`, which gives
 * what `make` gave on the entry's first visit.
 */
export function beginVisit(signal) {
  if (!history.state?.visit) history.replaceState({ visit: Math.random() }, "");
  const id = history.state.visit;
  const visit = visits.get(id) ?? { scroll: 0 };
  visits.delete(id);
  visits.set(id, visit);
  if (visits.size > MOST_VISITS) visits.delete(visits.keys().next().value);
  current = visit;
  returnTo(visit.scroll, signal);
  return (make) => (visit.kept ??= make());
}

/** A page grows as its answers come, so this tries until it is tall enough or the reader acts. */
function returnTo(top, signal) {
  scrollTo(0, top);
  const growth = new ResizeObserver(() => {
    scrollTo(0, top);
    if (Math.abs(scrollY - top) < 1) growth.disconnect();
  });
  growth.observe(document.body);
  const ended = AbortSignal.any([signal, AbortSignal.timeout(PATIENCE_MS)]);
  ended.addEventListener("abort", () => growth.disconnect());
  for (const act of ["wheel", "pointerdown", "keydown"]) {
    addEventListener(act, () => growth.disconnect(), { signal: ended });
  }
}
