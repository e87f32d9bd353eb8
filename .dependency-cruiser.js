// Enforces the layers that docs/architecture.md describes.
//
// Each list gives the floors of one folder, lowest first. A part of the folder may import from
// itself and from the floors below it, and not from its neighbours on the same floor.
const FLOORS = {
  "src/": [
    ["errors.ts", "limits.ts"],
    ["kernel/", "platform/"],
    ["filters/", "events/"],
    ["protocol/", "ingest/"],
    ["fleet/", "exchange/", "traceback/"],
    ["coordinator/", "monitor/", "detect/"],
    ["cluster/", "lab/"],
    ["cli/", "index.ts"],
  ],
  "src/coordinator/": [
    ["config.ts", "store/"],
    ["sessions/", "findings/", "alerts/"],
    ["rounds/", "traces/"],
    ["bans/"],
    ["api/", "backend.ts"],
    ["coordinator.ts"],
  ],
  "src/monitor/": [
    ["sources/", "store/"],
    ["rules/", "uplink/"],
    ["enforcement/", "tracing/"],
    ["monitor-state.ts"],
    ["control/"],
    ["config.ts"],
    ["daemon-options.ts"],
    ["reloader.ts"],
    ["daemon.ts"],
    ["index.ts"],
  ],
};

function rulesOfFloors([folder, floors]) {
  const anyOf = (parts) => `^${folder}(${parts.join("|")})`;
  const upwardImports = floors.flatMap((floor, level) =>
    floor.map((part) => ({
      name: `floor-of-${folder}${part}`,
      from: { path: anyOf([part]) },
      to: { path: `^${folder}`, pathNot: anyOf([part, ...floors.slice(0, level).flat()]) },
    })),
  );
  const unlistedFiles = {
    name: `has-a-floor-in-${folder}`,
    from: { path: `^${folder}`, pathNot: anyOf(floors.flat()) },
    to: {},
  };
  return [...upwardImports, unlistedFiles];
}

const WITHOUT_IO = "^src/(protocol|fleet|traceback/core)/";

const rules = [
  ...Object.entries(FLOORS).flatMap(rulesOfFloors),
  { name: "no-cycles", from: {}, to: { circular: true } },
  { name: "resolves", from: {}, to: { couldNotResolve: true } },
  {
    name: "kernel-memory-is-private",
    from: { pathNot: "^src/kernel/" },
    to: { path: "^src/kernel/exports.ts" },
  },
  {
    name: "has-no-io",
    from: { path: WITHOUT_IO },
    to: { dependencyTypes: ["core"], pathNot: "^(node:)?(crypto|zlib)$" },
  },
  {
    name: "has-no-io-through-others",
    from: { path: WITHOUT_IO },
    to: {
      path: "^src/(platform/|traceback/[^/]+$)",
      pathNot: "^src/platform/(argument-checks|nearest-name|quantities|setting-types).ts",
    },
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
