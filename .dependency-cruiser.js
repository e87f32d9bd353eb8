// The layers of src/, lowest first. A folder imports only from itself and from floors below it.
const FLOORS = [
  ["errors.ts", "limits.ts", "package-files.ts"],
  ["kernel/", "platform/", "settings.ts"],
  ["filters/", "events/"],
  ["protocol/", "ingest/", "outbreaks/", "traceback/"],
  ["exchange/", "fleet/", "link/", "digests/"],
  ["detect/", "monitor/", "coordinator/"],
  ["lab/", "cluster/"],
  ["cli/", "index.ts"],
];

const anyOf = (parts) => `^src/(${parts.join("|")})`;

const floorRules = FLOORS.flatMap((floor, level) =>
  floor.map((part) => ({
    name: `floor-of-${part}`,
    from: { path: anyOf([part]) },
    to: { path: "^src/", pathNot: anyOf([part, ...FLOORS.slice(0, level).flat()]) },
  })),
);

const rules = [
  ...floorRules,
  { name: "has-a-floor", from: { pathNot: anyOf(FLOORS.flat()) }, to: {} },
  { name: "no-cycles", from: {}, to: { circular: true } },
  { name: "resolves", from: {}, to: { couldNotResolve: true } },
  {
    name: "kernel-memory-is-private",
    from: { pathNot: "^src/kernel/" },
    to: { path: "^src/kernel/exports.ts" },
  },
  {
    name: "protocol-has-no-io",
    from: { path: "^src/(protocol|traceback)/" },
    to: { dependencyTypes: ["core"], pathNot: "^(node:)?(crypto|zlib)$" },
  },
];

export default {
  forbidden: rules.map((rule) => ({ ...rule, severity: "error" })),
  options: {
    doNotFollow: { path: "node_modules" },
    tsPreCompilationDeps: true,
    enhancedResolveOptions: {
      exportsFields: ["exports"],
      conditionNames: ["import", "require", "node", "default"],
    },
  },
};
