// Builds the API's OpenAPI 3.1 description from the table of routes.
import * as z from "zod";
import { requireFromPackage } from "../../platform/package-files.js";
import { API_ROOT, type Route } from "./route.js";
import { ROUTES } from "./routes.js";

function schemaOf(type: z.ZodType): z.core.JSONSchema.BaseSchema {
  return { ...z.toJSONSchema(type, { io: "input" }), $schema: undefined };
}

const jsonOf = (schema: object): object => ({ "application/json": { schema } });

const FAILURE = {
  description:
    "400: a wrong request. 401: no valid token. 403: not allowed. 404: no such thing. " +
    "409: the name is taken. 422: a bad file, or past a limit. 503: the disk or the cluster is failing.",
  content: jsonOf(schemaOf(z.object({ error: z.string() }))),
};

const EVENTS = {
  summary: "Server-sent events: `round`, `found`, `cleared` and `monitor`, each with one list item",
  responses: {
    200: {
      description: "A stream",
      content: { "text/event-stream": { schema: { type: "string" } } },
    },
    default: FAILURE,
  },
};

const BLOCKLIST = {
  summary: "The addresses and networks that are banned, one on each line",
  parameters: Object.entries({
    rule: "Only this rule's.",
    key: "A read-only key, in place of the header.",
  }).map(([name, description]) => ({ name, in: "query", description, schema: { type: "string" } })),
  responses: {
    200: { description: "A list", content: { "text/plain": { schema: { type: "string" } } } },
    default: FAILURE,
  },
};

const BYTES = { "application/octet-stream": { schema: { type: "string", format: "binary" } } };

const BACKUP = {
  summary: "A backup of all that is stored, secrets included",
  parameters: [],
  responses: { 200: { description: "The backup", content: BYTES }, default: FAILURE },
};

const RESTORE = {
  summary: "Mend a cluster whose NATS has lost data, and restore the backup if one is sent",
  parameters: [],
  requestBody: { required: false, content: BYTES },
  responses: {
    200: {
      description: "Done",
      content: jsonOf(
        schemaOf(z.object({ mended: z.boolean(), monitors: z.int(), findings: z.int() })),
      ),
    },
    default: FAILURE,
  },
};

export function describeApi(): object {
  const paths: Record<string, object> = {
    "/events": { get: EVENTS },
    "/blocklist": { get: BLOCKLIST },
    "/backup": { post: BACKUP },
    "/restore": { post: RESTORE },
  };
  for (const route of ROUTES) {
    const path = route.path.replace(/:(\w+)/g, "{$1}");
    paths[path] = { ...paths[path], [route.method]: operationOf(route) };
  }

  const { version } = requireFromPackage("#package") as { version: string };
  return {
    openapi: "3.1.0",
    info: {
      title: "widespread coordinator",
      version,
      description: "A read-only key may GET. All else needs the administrator's token.",
    },
    servers: [{ url: API_ROOT }],
    security: [{ token: [] }],
    components: { securitySchemes: { token: { type: "http", scheme: "bearer" } } },
    paths,
  };
}

function operationOf({ method, path, summary, input, output }: Route): object {
  const { properties = {}, required = [], ...body } = schemaOf(input);
  const isInPath = (name: string): boolean => path.includes(`:${name}`);
  const fields = Object.entries(properties);
  const inBody = fields.filter(([name]) => method === "post" && !isInPath(name));
  const parameters = fields
    .filter((field) => !inBody.includes(field))
    .map(([name, schema]) => ({
      name,
      in: isInPath(name) ? "path" : "query",
      required: isInPath(name) || required.includes(name),
      schema,
    }));
  const content = jsonOf({
    ...body,
    properties: Object.fromEntries(inBody),
    required: required.filter((name) => !isInPath(name)),
  });
  return {
    summary,
    parameters,
    requestBody: inBody.length > 0 ? { required: true, content } : undefined,
    responses: {
      200: { description: "Done", content: jsonOf(schemaOf(output)) },
      default: FAILURE,
    },
  };
}
