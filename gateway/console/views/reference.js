// The API, from the gateway's own OpenAPI document.

import { get } from "../api.js";
import { cause, fill, h, heading, table } from "../dom.js";

/** @typedef {{$ref?: string, type?: string | string[], items?: Schema, description?: string, properties?: Record<string, Schema>, enum?: string[]}} Schema */
/** @typedef {{description?: string, content?: Record<string, {schema?: Schema}>}} Content */
/**
 * @typedef {{summary: string, description?: string, parameters?: {name: string, in: string, description?: string}[],
 *   requestBody?: Content, responses: Record<string, Content>}} Operation
 */

/** @param {Schema | undefined} schema @returns {string} */
function type(schema) {
  if (schema?.items) return `list of ${type(schema.items)}`;
  return schema?.$ref?.split("/").pop() ?? schema?.enum?.join(", ") ?? [schema?.type ?? "any"].flat().join(" or ");
}

/** @param {Content} content @returns {HTMLElement} */
const body = ({ content = {} }) => h("code", {}, type(Object.values(content)[0]?.schema));

/** @param {string} path @param {string} method @param {Operation} operation @returns {HTMLElement} */
function route(path, method, { summary, description, parameters = [], requestBody, responses }) {
  const given = parameters.map((parameter) => [
    `In the ${parameter.in}`,
    h("code", {}, parameter.name),
    parameter.description,
  ]);
  const answers = Object.entries(responses).map(([status, content]) => [
    `Answer ${status}`,
    body(content),
    content.description,
  ]);
  return h(
    "details",
    { class: "card" },
    h(
      "summary",
      {},
      h("b", { class: `method ${method}` }, method.toUpperCase()),
      h("code", {}, path),
      h("span", { class: "quiet" }, summary),
    ),
    description && h("p", {}, description),
    table(
      ["Part", "Name or type", "Meaning"],
      [...given, ...(requestBody ? [["Body", body(requestBody), ""]] : []), ...answers],
    ),
  );
}

/** @param {string} name @param {Schema} schema @returns {HTMLElement} */
function shape(name, schema) {
  const fields = Object.entries(schema.properties ?? {}).map(([field, own]) => [
    h("code", {}, field),
    type(own),
    own.description,
  ]);
  return h(
    "details",
    { class: "card" },
    h("summary", {}, h("code", {}, name)),
    table(["Field", "Type", "Meaning"], fields, type(schema)),
  );
}

/** @returns {HTMLElement[]} */
export function reference() {
  const page = h("div", { class: "reference" });
  /** @param {{paths: Record<string, Record<string, Operation>>, components: {schemas: Record<string, Schema>}}} document */
  const draw = ({ paths, components }) =>
    fill(
      page,
      ...Object.entries(paths).flatMap(([path, methods]) =>
        Object.entries(methods).map(([method, operation]) => route(path, method, operation)),
      ),
      h("h2", {}, "Types"),
      ...Object.entries(components.schemas).map(([name, schema]) => shape(name, schema)),
    );
  get("/openapi.json").then(draw, (error) => fill(page, cause(error)));
  return [
    heading(
      "API",
      h("span", { class: "quiet" }, "From /openapi.json. With tokens set, send Authorization: Bearer TOKEN."),
    ),
    page,
  ];
}
