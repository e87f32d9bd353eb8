// The routes for backups, whose bodies are bytes and may be long. Both are POST, so that a read-only
// key cannot get at the secrets.
import { Readable } from "node:stream";
import { Hono } from "hono";
import type { Log } from "../../platform/log.js";
import type { Service } from "./route.js";

export function createBackupApi({ backups }: Service, log: Log): Hono {
  const app = new Hono();
  app.post("/backup", async (context) => {
    const bytes = Readable.toWeb(await backups.create()) as ReadableStream;
    log.info({}, "made a backup");
    return context.body(bytes, 200, { "content-type": "application/octet-stream" });
  });
  app.post("/restore", async (context) => {
    const { body, headers } = context.req.raw;
    const hasBody = headers.has("transfer-encoding") || Number(headers.get("content-length")) > 0;
    const outcome = await backups.restore(hasBody && body ? body : undefined);
    if (hasBody) log.info({ ...outcome }, "restored a backup");
    return context.json(outcome);
  });
  return app;
}
