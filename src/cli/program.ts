// Parses the command line, and turns a command's error into a message and an exit status.
import { Command, CommanderError } from "commander";
import { UsageError, WidespreadError } from "../errors.js";
import { requireFromPackage } from "../platform/package-files.js";
import { ClosedPipe, say } from "./output/streams.js";

const EXIT_FAILED = 1;
const EXIT_WRONG_USAGE = 2;

export function runProgram(commands: readonly ((program: Command) => void)[]): void {
  const { version } = requireFromPackage("#package") as { version: string };
  const program = new Command("widespread")
    .description("Which of my events did at least w of us see?")
    .version(version)
    .showHelpAfterError("Add --help to see the options and an example.")
    .addHelpText("after", "\nExamples:\n  widespread detect logs/ -w 3\n  widespread demo")
    .exitOverride();
  for (const add of commands) add(program);

  program.parseAsync().catch((error: unknown) => {
    process.exitCode = report(error);
  });
}

/** Says what went wrong, and returns the exit status. Only our own mistakes get a stack trace. */
function report(error: unknown): number {
  if (error instanceof ClosedPipe) return 0;
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT_WRONG_USAGE;
  if (!(error instanceof WidespreadError)) throw error;

  say(`error: ${error.message}`);
  return error instanceof UsageError ? EXIT_WRONG_USAGE : EXIT_FAILED;
}
