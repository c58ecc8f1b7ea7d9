// How a file's rows are to be read. What the preview shows to matter is asked before any refusal.

import { h, patch } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { field, offer, question, textInput, textOf } from "../../parts/form.js";
import { rowOptions } from "./options.js";

const MEANINGS = [
  ["zero", "Count empty values as 0"],
  ["skip", "Skip empty values"],
];

/** `earlier` is the query with which the test's first file was read. */
export function rowControls(earlier = {}, placeholders = {}) {
  const options = rowOptions(placeholders);
  const missing = question(MEANINGS, { name: "missing" });
  const word = textInput(earlier.true ?? "", { name: "true" });
  missing.value = earlier.missing ?? "";
  const [empties, words] = [h("span"), h("span")];
  const questions = [field("Empty values", missing, empties), field("Word for yes", word, words)];

  /** `outcomes` are the metrics' columns, and `numbers` all that are read as numbers. */
  function askAbout(outcomes, numbers) {
    const sparse = numbers.filter(({ empty }) => empty > 0);
    const counts = sparse.map(
      ({ name, empty }) => `${name} is empty in ${format.counted(empty, "row")}`,
    );
    offer(missing, sparse.length > 0);
    patch(
      empties,
      `${counts.join("; ")}. Skip them only if being empty does not depend on the arm.`,
    );
    const worded = outcomes.filter(({ type, values }) => type === "text" && values);
    const listed = worded.map(
      ({ name, values }) => `${name} holds ${values.map(({ value }) => value).join(", ")}`,
    );
    offer(word, worded.length > 0);
    word.required = worded.length > 0;
    patch(words, `${listed.join("; ")}. Name those that count as 1, with commas.`);
  }

  /** What `sending` resolves to. Its refusal gains a button for each thing that it advises. */
  function withRemedies(sending, form) {
    return sending.catch((error) => {
      if (!error.remedies) throw error;
      for (const control of [missing, word])
        if (error.remedies.some(({ option }) => option === control.name)) offer(control, true);
      error.buttons = options.remedies(error, () => form.requestSubmit());
      throw error;
    });
  }

  return {
    questions,
    askAbout,
    withRemedies,
    only: (names) => options.fields((name) => names.includes(name)),
    except: (names) => options.fields((name) => !names.includes(name)),
    query: () => ({ ...options.query(), missing: textOf(missing), true: textOf(word) }),
  };
}
