// Builds dist/: the kernel, the JavaScript, the dashboard and the type declarations.
import { execFile } from "node:child_process";
import { chmodSync, readFileSync, rmSync } from "node:fs";
import { promisify } from "node:util";
import { build } from "esbuild";
import { rollup } from "rollup";
import { dts } from "rollup-plugin-dts";

const ENTRIES = ["index", "filters/index", "protocol/index", "monitor/index"];

async function runTool(script, ...flags) {
  try {
    await promisify(execFile)(process.execPath, [`node_modules/${script}`, ...flags]);
  } catch (error) {
    console.error(error.stdout + error.stderr);
    process.exitCode = 1;
  }
}

// Node loads a bundle much sooner than it loads dozens of modules.
const bundled = { bundle: true, packages: "external", platform: "node", target: "node20.19" };

/** The entries share their chunks, so that an error's class is the same from each of them. */
async function bundleLibrary() {
  await build({
    ...bundled,
    entryPoints: ENTRIES.map((entry) => `src/${entry}.ts`),
    format: "esm",
    splitting: true,
    outdir: "dist",
    chunkNames: "chunks/[hash]",
  });
}

// As CommonJS, the command and each worker start some 15 ms sooner.
const program = {
  ...bundled,
  format: "cjs",
  outdir: "dist",
  outExtension: { ".js": ".cjs" },
  define: { "import.meta.url": "__filename" },
};

async function bundlePrograms() {
  await build({
    ...program,
    entryPoints: {
      widespread: "src/cli/main.ts",
      detect: "src/cli/detect-program.ts",
      commands: "src/cli/commands.ts",
      worker: "src/detect/worker.ts",
    },
  });
  chmodSync("dist/widespread.cjs", 0o755);
}

/**
 * A monitor takes some 8 MB less with only those parts of zod that it uses, and without white space
 * and comments, since V8 keeps all source text in memory.
 */
async function bundleMonitor() {
  const { dependencies } = JSON.parse(readFileSync("package.json", "utf8"));
  const licence = readFileSync("node_modules/zod/LICENSE", "utf8");
  await build({
    ...program,
    entryPoints: { monitor: "src/cli/monitor-program.ts" },
    packages: "bundle",
    external: Object.keys(dependencies).filter((name) => name !== "zod"),
    minifyWhitespace: true,
    lineLimit: 200,
    footer: { js: `/* This file includes parts of zod.\n\n${licence}*/` },
  });
}

async function bundleDashboard() {
  await build({
    entryPoints: ["web/app.tsx", "web/style.css", "web/index.html"],
    loader: { ".html": "copy" },
    bundle: true,
    minify: true,
    format: "esm",
    outdir: "dist/web",
  });
}

/** Ships only the declarations that the entries reach, so users need no types of Node's. */
async function bundleTypes() {
  await runTool("typescript/bin/tsc", "--emitDeclarationOnly", "--outDir", "dist/declarations");
  const input = Object.fromEntries(
    ENTRIES.map((entry) => [entry, `dist/declarations/${entry}.d.ts`]),
  );
  const bundle = await rollup({ input, plugins: [dts()] });
  await bundle.write({ dir: "dist", chunkFileNames: "chunks/[hash].d.ts" });
  rmSync("dist/declarations", { recursive: true });
}

rmSync("dist", { recursive: true, force: true });
await Promise.all([
  runTool("assemblyscript/bin/asc.js", "--config", "asconfig.json"),
  bundleTypes(),
  bundleLibrary(),
  bundlePrograms(),
  bundleMonitor(),
  bundleDashboard(),
]);
