// Answers the coordinator's questions: for the evidence against an address, and for traceback.
import { WidespreadError } from "../../errors.js";
import { evidenceQuestion } from "../../fleet/logins.js";

export interface Answerers {
  /** It is absent unless the monitor's own file says `share_evidence: true`. */
  readonly evidence: ((address: string) => string[]) | undefined;
  readonly traceback: ((question: Buffer) => Promise<Buffer>) | undefined;
}

export async function answerQuestion(
  question: Buffer,
  { evidence, traceback }: Answerers,
): Promise<Buffer> {
  const address = addressAskedAbout(question);
  if (address !== undefined) {
    if (!evidence) throw new WidespreadError("its file does not say `share_evidence: true`");
    return Buffer.from(JSON.stringify(evidence(address)));
  }

  if (!traceback) throw new WidespreadError("it does not run with --trace");
  return traceback(question);
}

/** Every question begins with a line of JSON. */
function addressAskedAbout(question: Buffer): string | undefined {
  try {
    const line = question.toString("utf8", 0, question.indexOf("\n"));
    return evidenceQuestion.safeParse(JSON.parse(line)).data?.address;
  } catch {
    // The reader of traceback's questions says what is wrong with it.
    return undefined;
  }
}
