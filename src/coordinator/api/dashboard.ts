// Serves the dashboard's static files. They contain no data, so they need no token.
import { readFileSync } from "node:fs";
import { Hono } from "hono";
import { requireFromPackage } from "../../platform/package-files.js";

const FILES = [
  ["/", "index.html", "text/html"],
  ["/app.js", "app.js", "text/javascript"],
  ["/style.css", "style.css", "text/css"],
];

/** The Content-Security-Policy: nothing is loaded from other sites, and no inline script runs. */
export const CONTENT_POLICY = {
  defaultSrc: ["'none'"],
  frameAncestors: ["'none'"],
  baseUri: ["'none'"],
  formAction: ["'none'"],
  scriptSrc: ["'self'"],
  styleSrc: ["'self'"],
  connectSrc: ["'self'"],
  imgSrc: ["data:"],
};

export function createDashboard(): Hono {
  const app = new Hono();
  for (const [path, name, type] of FILES) {
    app.get(path, (context) => {
      const text = readFileSync(requireFromPackage.resolve(`#web/${name}`), "utf8");
      return context.body(text, 200, { "content-type": `${type}; charset=utf-8` });
    });
  }
  return app;
}
