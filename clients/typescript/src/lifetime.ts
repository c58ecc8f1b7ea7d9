// What becomes of buffered rows when the process ends.

export interface Unfinished {
  /** The process has nothing else left to do, and can still wait. */
  finish(): void;
  /** The process is ending, and cannot wait. */
  abandon(): void;
}

const unfinished = new Set<Unfinished>();
const finishAll = () => unfinished.forEach((each) => each.finish());
const abandonAll = () => unfinished.forEach((each) => each.abandon());

export function watchExit(work: Unfinished): void {
  if (!unfinished.size) globalThis.process?.on?.("beforeExit", finishAll).on("exit", abandonAll);
  unfinished.add(work);
}

export function unwatchExit(work: Unfinished): void {
  if (unfinished.delete(work) && !unfinished.size) {
    globalThis.process?.off?.("beforeExit", finishAll).off("exit", abandonAll);
  }
}
