// Bundles src/ into dist/, which is committed so that building Tamarack needs no Node.
// With --check, fails if dist/ is not what src/ makes.

import { readFileSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

const { outputFiles, metafile } = await build({
  entryPoints: [
    { in: "src/main.tsx", out: "console" },
    { in: "src/console.css", out: "console" },
  ],
  outdir: "dist",
  bundle: true,
  minify: true,
  format: "esm",
  target: "es2022",
  metafile: true,
  write: false,
});

const folders = Object.keys(metafile.inputs).flatMap(
  (path) => path.match(/^node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? [],
);
const licences = [...new Set(folders)].sort().map((folder) => {
  const text = readFileSync(`${folder}/LICENSE`, "utf8");
  return `/*! ${folder.replace("node_modules/", "")}\n${text.trim()}\n*/\n`;
});

for (const { path, text } of outputFiles) {
  const content = path.endsWith(".js") ? text + licences.join("") : text;
  if (!process.argv.includes("--check")) {
    writeFileSync(path, content);
  } else if (readFileSync(path, "utf8") !== content) {
    console.error(`${path} is not what its source makes: run \`make console\``);
    process.exitCode = 1;
  }
}
