// All that users can come to depend on. A line may be added to surface.txt, with `vitest -u`.
// None may be removed or changed, except to accept or to give more.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { z } from "zod";
import { describeApi } from "../src/coordinator/api/openapi.js";
import { coordinatorConfig } from "../src/coordinator/config.js";
import { monitorConfig } from "../src/monitor/config.js";
import { writtenTopology } from "../src/traceback/topology-file.js";
import { ROOT } from "./support/cli.js";
import { startFleet } from "./support/fleet.js";
import { helps } from "./support/help.js";

function exportsOfPackage() {
  const entries = Object.entries(
    JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")).exports,
  ).filter(([, { types }]) => types);
  const program = ts.createProgram(
    entries.map(([, { types }]) => join(ROOT, types)),
    { strict: true, types: [] },
  );
  const checker = program.getTypeChecker();
  const flags = ts.TypeFormatFlags.NoTruncation | ts.TypeFormatFlags.InTypeAlias;
  const spell = (type) =>
    checker.typeToString(type, undefined, flags).replace(/import\(".*?"\)\.\w+/g, "…");
  const isOwn = ({ declarations = [] }) =>
    declarations.some((one) => !program.isSourceFileDefaultLibrary(one.getSourceFile()));
  const membersOf = (name, type) =>
    checker
      .getPropertiesOfType(type)
      .filter(isOwn)
      .filter((member) => !member.name.includes("#"))
      .map(
        (member) =>
          `${name}.${member.name}: ${checker.typeToString(checker.getTypeOfSymbol(member), undefined, ts.TypeFormatFlags.NoTruncation)}`,
      );

  return entries.flatMap(([path, { types }]) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(join(ROOT, types))))
      .flatMap((alias) => {
        const symbol = alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias;
        const name = `export ${join("widespread", path)} ${alias.name}`;
        const [value, declared] = [
          checker.getTypeOfSymbol(symbol),
          checker.getDeclaredTypeOfSymbol(symbol),
        ];
        if (symbol.flags & ts.SymbolFlags.Function) return `${name}: ${spell(value)}`;
        if (symbol.flags & ts.SymbolFlags.TypeAlias) return `${name} = ${spell(declared)}`;
        if (!(symbol.flags & ts.SymbolFlags.Class)) return membersOf(name, declared);
        const constructors = value
          .getConstructSignatures()
          .map((one) => `${name} new ${checker.signatureToString(one)}`);
        return [
          ...constructors,
          ...membersOf(`${name} static`, value),
          ...membersOf(name, declared),
        ];
      }),
  );
}

function commands() {
  return [...helps()].flatMap(([command, help]) => [
    `command ${/^Usage: (.*)/.exec(help)[1]}`,
    ...[...help.matchAll(/^ {2}((?:-\w, )?--[\w-]+(?: <.*?>)?)/gm)]
      .filter(([, flag]) => flag !== "-h, --help")
      .map(([, flag]) => `flag ${command} ${flag}`),
    ...[...help.matchAll(/env:\s+(\w+)/g)].map(([, name]) => `variable ${name}`),
  ]);
}

/** The paths of all fields in a JSON Schema, with the values of those that have only a few. */
function fieldsOf(schema, path) {
  const { properties = {}, items, anyOf = [], oneOf = [], enum: values } = schema ?? {};
  const inner = [
    ...Object.entries(properties).flatMap(([name, field]) => fieldsOf(field, `${path}.${name}`)),
    ...[items, ...anyOf, ...oneOf].flatMap((one) =>
      one && typeof one === "object" ? fieldsOf(one, path) : [],
    ),
  ];
  return inner.length > 0
    ? inner
    : (values ?? [undefined]).map((value) => (value === undefined ? path : `${path} = ${value}`));
}

function routes() {
  const bodyOf = (part) => part?.content["application/json"]?.schema;
  return Object.entries(describeApi().paths).flatMap(([path, methods]) =>
    Object.entries(methods).flatMap(([method, { parameters = [], requestBody, responses }]) => {
      const route = `route ${method.toUpperCase()} ${path}`;
      return [
        ...parameters.flatMap(({ name, schema }) => fieldsOf(schema, `${route} takes .${name}`)),
        ...(requestBody ? fieldsOf(bodyOf(requestBody), `${route} takes `) : []),
        ...fieldsOf(bodyOf(responses[200]), `${route} gives `),
      ];
    }),
  );
}

function settings() {
  return Object.entries({
    coordinator: coordinatorConfig,
    monitor: monitorConfig,
    topology: writtenTopology,
  }).flatMap(([file, schema]) =>
    fieldsOf(z.toJSONSchema(schema, { io: "input", unrepresentable: "any" }), `setting ${file} `),
  );
}

async function metrics() {
  const { url, token } = await startFleet();
  const headers = { authorization: `Bearer ${token}` };
  const text = await (await fetch(`${url}/metrics`, { headers })).text();
  return [...text.matchAll(/^# TYPE (widespread_.*)/gm)].map(([, metric]) => `metric ${metric}`);
}

test("the public surface is the one that has been recorded", async () => {
  const lines = [exportsOfPackage(), commands(), routes(), settings(), await metrics()].flat();
  await expect(
    `${[...new Set(lines.map((line) => line.trim()))].sort().join("\n")}\n`,
  ).toMatchFileSnapshot("surface.txt");
});
