// Sending a file: to a test that is there, or to a new one, with both steps or neither.

import { ApiError, get, queryOf, request } from "../../lib/api.js";
import { store, stored } from "../../lib/storage.js";

const SENT_BEFORE = "This file was added before, so nothing was added now.";

/** Resolves to the receipt. The same file is taken once, so sending it again is safe. */
export async function sendFile(route, file, query) {
  const name = encodeURIComponent(file.name.toWellFormed()).slice(0, 200);
  const once = `file-${file.size}-${file.lastModified}-${name}`;
  const holdTab = (event) => event.preventDefault();
  addEventListener("beforeunload", holdTab);
  try {
    // Saying either way marks it as a file, even if it is JSON.
    const asFile = { ...query, new_units: query.new_units ?? "false" };
    const answer = await request(`${route}?${queryOf(asFile)}`, { method: "POST", file, once });
    const { stream, experiment, ...counts } = answer.body;
    const receipt = { ...counts, file: file.name, at: new Date(), query };
    if (!answer.headers.has("Idempotent-Replayed")) return receipt;
    const warnings = [{ message: `${SENT_BEFORE} These counts are from then.` }];
    return { ...receipt, warnings: [...warnings, ...receipt.warnings] };
  } catch (error) {
    if (error.code === "idempotency_key_reused") error.message = SENT_BEFORE;
    throw error;
  } finally {
    removeEventListener("beforeunload", holdTab);
  }
}

/** Resolves to the new `state` and `receipt`. It never adds to, or removes, what was there before. */
export async function createFromFile(path, config, file, query) {
  if (await isLeftover(path)) await removeIfEmpty(path);
  const state = await create(path, config);
  try {
    const receipt = await sendFile(`${path}/observations`, file, query);
    if (!receipt.accepted) {
      const why = receipt.warnings.map((warning) => warning.message).join(" ");
      throw new ApiError(422, { detail: `No row could be used. ${why}`, errors: receipt.problems });
    }
    mark(path, null);
    return { state, receipt };
  } catch (error) {
    const outcome = await removeIfEmpty(path);
    if (outcome === "filled")
      error.message += " But the rows were stored: look in the list of tests.";
    if (outcome === "unknown")
      error.message += " An empty test may be left under this name. Trying again replaces it.";
    throw error;
  }
}

async function create(path, config) {
  const taken = new ApiError(409, { detail: "That name is in use. Choose another." });
  const answer = await request(path, { method: "PUT", json: config }).catch((error) => {
    if (error.isOutage) mark(path, "unknown");
    throw error.status === 409 ? taken : error;
  });
  if (answer.status !== 201) throw taken;
  mark(path, answer.body.created_at);
  return answer.body;
}

/** Note, past a reload, when this device created a test that it has not filled yet. */
function mark(path, created) {
  store("localStorage", `unfilled.${path}`, created);
}

async function isLeftover(path) {
  const created = stored("localStorage", `unfilled.${path}`);
  if (!created) return false;
  const state = await get(path).catch(() => null);
  return state != null && [state.created_at, "unknown"].includes(created);
}

/** An answer can be lost after the rows were stored, and those must stay. */
async function removeIfEmpty(path) {
  const deleting = request(`${path}?if_empty=true`, { method: "DELETE" });
  const { status } = await deleting.catch((error) => error);
  if (![204, 404, 409].includes(status)) return "unknown";
  mark(path, null);
  return status === 409 ? "filled" : "removed";
}
