// Creating a stream or an experiment from a file: both steps, or neither.

import { ApiError, queryOf, request } from "../../lib/api.js";

/** What this tab created and could not remove, because the server was away. */
const leftovers = new Set();

/** Resolves to the receipt. It never adds to, or removes, anything that was there before. */
export async function createFromFile(path, config, file, query) {
  if (leftovers.has(path)) await removeIfEmpty(path);
  const holdTab = (event) => event.preventDefault();
  addEventListener("beforeunload", holdTab);
  try {
    await create(path, config);
    return await fill(path, file, query);
  } finally {
    removeEventListener("beforeunload", holdTab);
  }
}

async function create(path, config) {
  const taken = new ApiError(409, { detail: "That name is in use. Choose another." });
  const answer = await request(path, { method: "PUT", json: config }).catch((error) => {
    throw error.status === 409 ? taken : error;
  });
  if (answer.status !== 201) throw taken;
}

async function fill(path, file, query) {
  try {
    const { body } = await request(`${path}/observations?${queryOf(query)}`, {
      method: "POST",
      file,
    });
    if (body.accepted) return body;
    const why = body.warnings.map((warning) => warning.message).join(" ");
    throw new ApiError(422, { detail: `No row could be used. ${why}`, errors: body.problems });
  } catch (error) {
    const outcome = await removeIfEmpty(path);
    if (outcome === "filled") error.message += " But the rows were stored: look in the overview.";
    if (outcome === "unknown")
      error.message += " An empty test may be left under this name. Trying again replaces it.";
    throw error;
  }
}

/** An answer can be lost after the rows were stored, and those must stay. */
async function removeIfEmpty(path) {
  leftovers.delete(path);
  try {
    await request(`${path}?if_empty=true`, { method: "DELETE" });
  } catch (error) {
    if (error.status === 409) return "filled";
    if (error.status !== 404) {
      leftovers.add(path);
      return "unknown";
    }
  }
  return "removed";
}
