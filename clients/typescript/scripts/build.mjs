// Compiles src/ to dist/. npm runs this for `npm pack` and for an install by path, and in
// neither case has it installed the compiler.
import { execFileSync, execSync } from "node:child_process";
import { existsSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const compiler = "node_modules/typescript/bin/tsc";
// `npm pack` prints the archive's name, and nothing else may, on standard output.
const stdio = ["ignore", 2, 2];

if (!existsSync(compiler)) {
  const flags = "--ignore-scripts --include=dev --no-global --no-dry-run --prefer-offline";
  execSync(`npm ci --prefix . ${flags}`, { stdio });
}
rmSync("dist", { recursive: true, force: true });
execFileSync(process.execPath, [compiler], { stdio });
