// A naive model of who is banned where, under one rule with a threshold of two. It keeps plain
// lists, and works each answer out from scratch. Times are those of the system clock.
const MINUTE = 60_000;

// The clock moves in steps of twenty minutes, so nothing ends near the time of a check.
export const STEP_MS = 20 * MINUTE;
export const WINDOW_MS = 70 * MINUTE;
export const BAN_MS = 50 * MINUTE;
export const TRUST_MS = 90 * MINUTE;
export const BY_HAND_MS = 30 * MINUTE;

const isRunning = (since, forMs) => since !== undefined && Date.now() < since + forMs;

export class BanModel {
  /** Each has `monitor`, `address`, `user`, `isLogin` and `time`. */
  lines = [];
  /** By address, the last round that has found it, and the holders that have not withdrawn since. */
  findings = new Map();
  /** By monitor and address, the last round that has found the address at that monitor. */
  foundAt = new Map();
  /** These three give when each began, by address, or by monitor and address. */
  handBans = new Map();
  unbans = new Map();
  localUnbans = new Map();

  constructor({ monitors, addresses, isShared }) {
    Object.assign(this, { monitors, addresses, isShared });
  }

  log(line) {
    const { monitor, address } = line;
    const wasHolder = this.#holds(monitor, address);
    this.lines.push({ ...line, time: Date.now() });
    if (wasHolder && !this.#holds(monitor, address))
      this.findings.get(address)?.holders.delete(monitor);
  }

  round() {
    for (const address of this.addresses) {
      const holders = this.monitors.filter((monitor) => this.#holds(monitor, address));
      if (holders.length < 2) continue;

      this.findings.set(address, { at: Date.now(), holders: new Set(holders) });
      for (const monitor of holders) this.foundAt.set(`${monitor} ${address}`, Date.now());
    }
  }

  ban(address) {
    this.unbans.delete(address);
    this.handBans.set(address, Date.now());
  }

  unban(address) {
    this.handBans.delete(address);
    this.unbans.set(address, Date.now());
  }

  unbanAt(monitor, address) {
    this.localUnbans.set(`${monitor} ${address}`, Date.now());
  }

  /** Whether one step back would reach a time before the end of something that was done by hand. */
  get wouldRevive() {
    return [this.handBans, this.unbans, this.localUnbans].some((records) =>
      [...records.values()].some(
        (since) => !isRunning(since, BY_HAND_MS) && isRunning(since, BY_HAND_MS + STEP_MS),
      ),
    );
  }

  /** A rule's ban keeps the time that it had left. All else only ceases to lie in the future. */
  afterStepBack() {
    for (const finding of this.findings.values()) finding.at -= STEP_MS;
    for (const [key, at] of this.foundAt) this.foundAt.set(key, at - STEP_MS);
    for (const line of this.lines) line.time = Math.min(line.time, Date.now());
    for (const records of [this.handBans, this.unbans, this.localUnbans])
      for (const [key, since] of records) records.set(key, Math.min(since, Date.now()));
  }

  /** What the blocklist and the bouncers have. */
  feed() {
    return this.addresses.filter(
      (address) => isRunning(this.handBans.get(address), BY_HAND_MS) || this.#isRuleBan(address),
    );
  }

  listOf(monitor) {
    return this.addresses.filter((address) => {
      if (isRunning(this.localUnbans.get(`${monitor} ${address}`), BY_HAND_MS)) return false;
      if (isRunning(this.handBans.get(address), BY_HAND_MS)) return true;
      if (this.isShared && this.#isRuleBan(address)) return true;
      return (
        isRunning(this.foundAt.get(`${monitor} ${address}`), BAN_MS) &&
        !this.#isLifted(address) &&
        !this.#trusts(monitor, address)
      );
    });
  }

  linesOf(monitor, address) {
    return this.lines.filter((line) => line.monitor === monitor && line.address === address);
  }

  #isRuleBan(address) {
    return (
      isRunning(this.findings.get(address)?.at, BAN_MS) &&
      !this.#isLifted(address) &&
      !this.monitors.some((monitor) => this.#trusts(monitor, address))
    );
  }

  #isLifted(address) {
    const isWithdrawn = this.findings.get(address).holders.size < 2;
    return isWithdrawn || isRunning(this.unbans.get(address), BY_HAND_MS);
  }

  #trusts(monitor, address) {
    return this.linesOf(monitor, address).some(
      ({ isLogin, time }) => isLogin && isRunning(time, TRUST_MS),
    );
  }

  /** A failure counts unless its user has logged in after it, or was trusted at the time. */
  #holds(monitor, address) {
    const lines = this.linesOf(monitor, address);
    return lines.some((failure, i) => {
      const excuses = (login, j) =>
        login.isLogin &&
        login.user === failure.user &&
        (j > i || failure.time < login.time + TRUST_MS);
      return !failure.isLogin && isRunning(failure.time, WINDOW_MS) && !lines.some(excuses);
    });
  }
}
