// What this folder needs from the scheduler of rounds: to have work run in a rule's lane.
import type { Rule } from "../../fleet/rule.js";

/** `RuleScheduler` implements it. */
export interface RuleLanes {
  runRound(rule: string): Promise<unknown>;
  defineTask(task: string, work: (rule: Rule) => Promise<void>): void;
  requestTask(rule: string, task: string): Promise<void>;
}
