// Encodes the requests that the traceback manager (STM) sends to monitors: a line of JSON,
// optionally followed by a page of digests.
import * as z from "zod";
import { MessageError } from "../../errors.js";
import { inquiry, pageId, pageIds, period, routerName } from "./messages.js";

const question = z.discriminatedUnion("ask", [
  // Of a DGA.
  z.object({ ask: z.literal("list"), period }),
  z.object({ ask: z.literal("page"), id: pageId }),
  z.object({ ask: z.literal("sample"), rule: z.string(), id: z.string() }),
  // Of a SCAR.
  z.object({ ask: z.literal("lacking"), router: routerName, pages: pageIds }),
  z.object({ ask: z.literal("keep"), router: routerName }),
  z.object({ ask: z.literal("search"), inquiry }),
]);
export type Question = z.infer<typeof question>;

export function writeQuestion(asked: Question, page: Buffer = Buffer.alloc(0)): Buffer {
  return Buffer.concat([writeJson(asked), Buffer.from("\n"), page]);
}

export function readQuestion(bytes: Buffer): Question & { page: Buffer } {
  const end = bytes.indexOf("\n");
  return {
    ...readJson(question, bytes.subarray(0, Math.max(0, end))),
    page: bytes.subarray(end + 1),
  };
}

export function writeJson(content: object | null): Buffer {
  return Buffer.from(JSON.stringify(content));
}

export function readJson<T>(schema: z.ZodType<T>, bytes: Buffer): T {
  try {
    return schema.parse(JSON.parse(bytes.toString()));
  } catch (error) {
    throw new MessageError("malformed", "a message makes no sense, or is from a later release", {
      cause: error,
    });
  }
}
