// Writes src/schema.ts from the server's OpenAPI document. With --check it only compares.
// The document comes from the file named, or else from this repository's server, run by $PYTHON.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import openapiTS, { astToString, stringToAST } from "openapi-typescript";

const HEADER = "// Generated from the OpenAPI document by `npm run generate`. Do not edit.\n\n";
const PRINT_DOCUMENT = `
import json
from waitstream.server.assembly import create_app
from waitstream.settings import Settings
print(json.dumps(create_app(Settings()).openapi()))`;

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

function readDocument(file) {
  if (file) return readFileSync(file, "utf8");
  const own = here("../../../.venv/bin/python");
  const python = process.env.PYTHON ?? (existsSync(own) ? own : "python3");
  return execFileSync(python, ["-c", PRINT_DOCUMENT], { encoding: "utf8", maxBuffer: 2 ** 26 });
}

/** A newer server may answer with a new value. Requests, which allow no other fields, stay strict. */
function openEnums(schemas) {
  return (schema, { path }) => {
    const owner = schemas[path?.split("/")[3]];
    if (owner?.additionalProperties === false) return;
    const choices = schema.anyOf ?? [schema];
    const listed = choices.map((each) => (each.type === "null" ? [null] : each.enum));
    if (!listed.every(Boolean) || !choices.some((each) => each.type === "string")) return;
    const values = listed.flat().map((value) => JSON.stringify(value));
    return stringToAST(`type T = ${values.join(" | ")} | (string & {})`)[0].type;
  };
}

const options = { check: { type: "boolean" } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const { openapi, info, components } = JSON.parse(readDocument(positionals[0]));
const { schemas } = components;
const types = await openapiTS(
  { openapi, info, paths: {}, components: { schemas } },
  { defaultNonNullable: false, alphabetize: true, transform: openEnums(schemas) },
);
const text = HEADER + astToString(types);
const target = here("../src/schema.ts");

if (!values.check) {
  writeFileSync(target, text);
} else if (readFileSync(target, "utf8").replaceAll("\r\n", "\n") !== text) {
  console.error("src/schema.ts is stale. Run: make generate");
  process.exitCode = 1;
}
