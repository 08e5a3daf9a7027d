// What the service offers, read from its OpenAPI document, so that a new method or option needs no change here.

import { json } from "./api.js";

let loaded = null;

export async function contract() {
  loaded ??= describe(await json("openapi.json"));
  return loaded;
}

function describe(api) {
  /** A schema with its reference followed, and without the choice of null. */
  function resolve(schema) {
    const { $ref, anyOf, ...own } = schema;
    if ($ref) return { ...resolve(api.components.schemas[$ref.split("/").pop()]), ...own };
    const kinds = anyOf?.filter((kind) => kind.type !== "null");
    if (!kinds) return schema;
    return kinds.length === 1 ? { ...resolve(kinds[0]), ...own, nullable: true } : { ...own, anyOf: kinds };
  }

  const body = (path) => resolve(api.paths[path].post.requestBody.content["application/json"].schema).properties;
  const run = body("/v1/runs");
  const studyPaths = Object.keys(api.paths).filter((path) => /^\/v1\/studies\/\w+$/.test(path));
  return {
    resolve,
    run,
    modes: resolve(run.dispatch).properties.mode.enum,
    methods: resolve(run.method).oneOf.map((method) => resolve(method).properties.name.const),
    studies: new Map(
      studyPaths.map((path) => [path.split("/").pop(), { about: api.paths[path].post.description, options: body(path).options }]),
    ),
    /** The query parameters of an upload, as the schema of one object. */
    uploadOptions(path) {
      const parameters = api.paths[path].post.parameters.filter((parameter) => parameter.in === "query" && parameter.name !== "dry_run");
      return { type: "object", properties: Object.fromEntries(parameters.map(({ name, schema }) => [name, schema])) };
    },
  };
}
