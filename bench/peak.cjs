// Loaded before each timed program, ours and the peer's alike, to report its peak memory in KiB.
process.on("exit", () => {
  require("node:fs").writeSync(3, String(process.resourceUsage().maxRSS));
});
