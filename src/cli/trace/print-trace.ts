// Prints a trace in the form that --output asks for, and fails the command if there is no path.
import { WidespreadError } from "../../errors.js";
import type { Trace } from "../../traceback/core/messages.js";
import { jsonText } from "../output/rows.js";
import { print } from "../output/streams.js";
import type { TraceFlags } from "./trace-flags.js";

/** A failed trace is printed only as JSON, since a picture could be mistaken for an answer. */
export async function printTrace(trace: Trace, { output }: TraceFlags): Promise<void> {
  if (trace.outcome === "traced") {
    const { RENDERERS } = await import("../output/trace.js");
    await print([RENDERERS[output](trace)]);
    return;
  }
  if (output === "json") await print([jsonText(trace)]);
  throw new WidespreadError(trace.message);
}
